"""Each category's levels, how they nest, and whether the spec's expressions name levels that exist."""

from collections import Counter
from collections.abc import Mapping

from crossfoot.engine.context import Context
from crossfoot.errors import SpecError, suggestion
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.sql.statements import render
from crossfoot.tasks.validate import RECORDS, level_codes, level_labels, level_parents
from crossfoot.tasks.validate.levels import loosely, natural_order
from crossfoot.tasks.validate.misspellings import check_alike
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_in_sql
from crossfoot.tasks.validate.typed_table import distinct_texts


def find_levels(
    context: Context, file_labels: Mapping[str, Mapping[str, str]], problems: Problems
) -> dict[str, dict[str, str]]:
    """Each category's labels by code, in table order: as declared, or else as found, sorted by code."""
    spec, result = context.spec, {}
    classifiers = {name for table in spec.pieces for name in table.by}
    for name in spec.columns.categories:
        labels = spec.columns.variables[name].declared_levels
        if labels is None:
            codes = distinct_texts(context.view, render("typing.whole", table=RECORDS.key), name, name)
            given = file_labels.get(name, {})
            labels = {code: given.get(code) or code for code in sorted(codes, key=natural_order)}
            uses = Counter(labels.values())
            labels = {
                code: label if uses[label] == 1 or label == code else f"{label} ({code})"
                for code, label in labels.items()
            }
            check_alike(context, name, labels, problems)
            reserved = [code for code, label in labels.items() if label in (TOTAL, MISSING)]
            if reserved and name in classifiers:
                problem = (
                    'has a level named "Total" or "Missing", '
                    "which tables reserve (give it a label in levels, or list it in missing)"
                )
                check_in_sql(
                    context.view, problems, name, problem, "holding", table=RECORDS.key, column=name, values=reserved
                )
        context.write_document(level_codes(name), list(labels))
        context.write_document(level_labels(name), list(labels.values()))
        result[name] = labels
    return result


def check_within(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> None:
    for child, parent in context.spec.within.items():
        rows = context.warehouse.rows("checks.parents", child=child, parent=parent)
        if any(count > 1 for *_, count in rows):
            problem = (
                f"lies in more than one {parent} (if its codes restart in each, "
                "derive it with an expression that joins the two)"
            )
            check_in_sql(context.view, problems, child, problem, "strays", child=child, parent=parent)
        context.write_document(
            level_parents(child),
            {labels[child].get(code, code): labels[parent].get(above, MISSING) for code, above, _ in rows},
        )


def check_comparisons(context: Context, labels: Mapping[str, Mapping[str, str]]) -> list[str]:
    """A test for a level that does not exist is never true, and would quietly empty a table."""
    warnings = []
    for text, expression in context.spec.columns.expressions.items():
        for name, level in expression.comparisons:
            if name not in labels or level in labels[name]:
                continue
            is_filtered = text == context.spec.census.where and not context.spec.columns.variables[name].declared_levels
            if is_filtered and level not in labels[name].values():
                continue  # the records that had it are gone
            codes = {label: code for code, label in labels[name].items()}
            if level in codes:
                raise SpecError(
                    f"{text} tests for a label, but an expression sees codes",
                    remedy=f"Write '{codes[level]}' for '{level}'.",
                )
            declared = context.spec.columns.variables[name].declared_levels
            alike = [code for code in labels[name] if loosely(code) == loosely(level)]
            if near := alike or declared:
                hint = f' Did you mean "{alike[0]}"?' if alike else suggestion(level, near)
                raise SpecError(f"{text} tests for '{level}', which is not a level of {name}.{hint}")
            warnings.append(f"{text} tests for '{level}', but no record has that {name}.")
    return warnings
