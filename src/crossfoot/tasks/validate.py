"""The stage `validate`: raw tables and corrections into typed tables that passed pandera and the rules."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from crossfoot.errors import DataError, SpecError, counted, suggestion
from crossfoot.methods.vocabulary import MISSING, TOTAL
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import ReinterviewSettings, Variable
from crossfoot.sql.statements import render
from crossfoot.tasks import corrections
from crossfoot.tasks.context import Context, Report
from crossfoot.tasks.levels import natural_order
from crossfoot.tasks.problems import Problems
from crossfoot.tasks.side_files import check_controls, check_pairs
from crossfoot.tasks.stages import BY_NUMBER, RECONCILED, REPLICATE
from crossfoot.tasks.typed_tables import Field, build_table, check_ids, check_in_sql, check_table, distinct_texts
from crossfoot.tasks.units import make_units


def run(context: Context) -> Report:
    spec, view, problems = context.spec, context.view, Problems()
    variables, about = spec.columns.variables, view.document("about_census")
    entered = (
        corrections.read_corrections(view, problems) if spec.corrections else pd.DataFrame(columns=corrections.COLUMNS)
    )

    fields = [_field(context, name) for name, variable in variables.items() if not variable.is_derived]
    replicate = Variable(type="number", min=0, required=True)
    fields += [Field(REPLICATE + column, folded(column), replicate) for column in about["replicates"]]
    fixes = corrections.find_fixes(view, entered, "census", _correctable(context, fields), problems)
    make_units(context, fields, fixes, problems)
    labels = _levels(context, {item.name: about["value_labels"][item.column] for item in fields}, problems)
    _check_within(context, labels, problems)
    warnings = _check_comparisons(context, labels)
    count = context.warehouse.rows("checks.count", table="units")[0][0]
    if not count:
        raise DataError("The corrections drop every record")
    found = {"records": count}

    if spec.reinterview:
        dropped = [key for key in fixes.dropped.values() if key]
        found["reinterviews"] = _reinterviews(context, spec.reinterview, entered, labels, dropped, problems)
    if spec.calibration:
        found["controls"] = check_controls(context, labels, problems)
    for role in (role for role in spec.sources if role.startswith("pairs")):
        check_pairs(context, role, problems)
    problems.refuse_errors(context.folders)

    context.put("warnings", problems.rows())
    if spec.corrections:
        found["corrections"] = len(entered)
        warnings += [f"Corrections {BY_NUMBER}"] * (len(entered) > 0 and not spec.census.id)
        context.write("corrections", [pa.Table.from_pandas(entered[list(corrections.COLUMNS)], preserve_index=False)])
    summary = ", ".join(counted(number, noun.removesuffix("s")) for noun, number in found.items())
    warnings += [f"{line}. See problems.csv." for line in problems.lines(errors=False)]
    checked = found | {
        "variables": len(variables),
        "rules": len(spec.rules),
        "errors": 0,
        "warnings": len(problems.rows()),
    }
    return Report(
        summary, warnings, {"Validation": [{"checked": what, "count": number} for what, number in checked.items()]}
    )


def _field(context: Context, name: str) -> Field:
    variable = context.spec.columns.variables[name]
    return Field(name, folded(variable.column or name), variable, name in context.spec.columns.keys)


def _correctable(context: Context, fields: Sequence[Field]) -> dict[str, tuple[str, Variable]]:
    """A correction may name a variable, or the file's column."""
    ids = {folded(column): (folded(column), Variable(type="category")) for column in context.spec.census.id}
    by_column = {item.column: (item.column, item.variable) for item in fields}
    return ids | by_column | {folded(item.name): (item.column, item.variable) for item in fields}


def _levels(
    context: Context, file_labels: Mapping[str, Mapping[str, str]], problems: Problems
) -> dict[str, dict[str, str]]:
    """Each category's labels by code, in table order: as declared, or else as found, sorted by code."""
    spec, result = context.spec, {}
    classifiers = {name for table in spec.tables for name in table.by}
    for name in spec.columns.categories:
        labels = spec.columns.variables[name].declared_levels
        if labels is None:
            codes = distinct_texts(context.view, render("typing.whole", table="units"), name, name)
            given = file_labels.get(name, {})
            labels = {code: given.get(code) or code for code in sorted(codes, key=natural_order)}
            uses = Counter(labels.values())
            labels = {
                code: label if uses[label] == 1 or label == code else f"{label} ({code})"
                for code, label in labels.items()
            }
            spellings = Counter(map(folded, labels.values()))
            if alike := [code for code, label in labels.items() if spellings[folded(label)] > 1]:
                problem = "has levels that differ only in letter case or spaces (declare levels to make them one)"
                check_in_sql(
                    context.view,
                    problems,
                    name,
                    problem,
                    "holding",
                    is_error=False,
                    table="units",
                    column=name,
                    values=alike,
                )
            reserved = [code for code, label in labels.items() if label in (TOTAL, MISSING)]
            if reserved and name in classifiers:
                problem = (
                    'has a level named "Total" or "Missing", '
                    "which tables reserve (give it a label in levels, or list it in missing)"
                )
                check_in_sql(
                    context.view, problems, name, problem, "holding", table="units", column=name, values=reserved
                )
        context.put(f"levels.{name}", list(labels))
        context.put(f"labels.{name}", list(labels.values()))
        result[name] = labels
    return result


def _check_within(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> None:
    for child, parent in context.spec.within.items():
        rows = context.warehouse.rows("checks.parents", child=child, parent=parent)
        if any(count > 1 for *_, count in rows):
            problem = (
                f"lies in more than one {parent} (if its codes restart in each, "
                "derive it with an expression that joins the two)"
            )
            check_in_sql(context.view, problems, child, problem, "strays", child=child, parent=parent)
        context.put(
            f"parents.{child}",
            {labels[child].get(code, code): labels[parent].get(above, MISSING) for code, above, _ in rows},
        )


def _check_comparisons(context: Context, labels: Mapping[str, Mapping[str, str]]) -> list[str]:
    """A test for a level that does not exist is never true, and would quietly empty a table."""
    warnings = []
    for text, expression in context.spec.columns.expressions.items():
        for name, level in expression.comparisons:
            if name not in labels or level in labels[name]:
                continue
            codes = {label: code for code, label in labels[name].items()}
            if level in codes:
                raise SpecError(
                    f"{text} tests for a label, but an expression sees codes",
                    remedy=f"Write '{codes[level]}' for '{level}'.",
                )
            declared = context.spec.columns.variables[name].declared_levels
            if declared or folded(level) in map(folded, labels[name]):
                raise SpecError(
                    f"{text} tests for '{level}', which is not a level of {name}.{suggestion(level, labels[name])}"
                )
            warnings.append(f"{text} tests for '{level}', but no record has that {name}.")
    return warnings


def _reinterviews(
    context: Context,
    asked: ReinterviewSettings,
    entered: pd.DataFrame,
    labels: Mapping[str, Mapping[str, str]],
    dropped: list[str],
    problems: Problems,
) -> int:
    """Each reinterviewed record as it would stand with its second answers, derived variables included."""
    view, columns = context.view, context.spec.columns
    optional = {name: variable.model_copy(update={"required": False}) for name, variable in columns.variables.items()}
    fields = [Field(name, _field(context, name).column, optional[name]) for name in asked.variables]
    fields += [Field(RECONCILED + name, folded(column), optional[name]) for name, column in asked.reconciled.items()]
    if asked.reinterviewer:
        fields.append(
            Field("#reinterviewer", folded(asked.reinterviewer), Variable(type="category", required=True), is_key=True)
        )
    derived = {
        name: variable for name, variable in optional.items() if variable.is_derived and context.spec.reasked([name])
    }
    others = [name for name in optional if name not in derived and name not in asked.variables]
    known = {item.name: labels.get(item.name.removeprefix(RECONCILED), {}) for item in fields}
    fixes = corrections.find_fixes(view, entered, "reinterview", _correctable(context, fields), problems)
    build_table(view, "reinterview", "reinterviews", fields, derived, fixes, census=(others, dropped), known=known)

    # A rule that mixes the two visits' answers may fail though neither visit is wrong.
    def is_own(names: Sequence[str]) -> bool:
        return columns.roots(names) <= set(asked.variables)

    rules = [rule for rule in context.spec.rules if is_own(columns.expressions[rule.check].columns)]
    mixed = {
        name: variable.model_copy(update={"min": None, "max": None})
        for name, variable in derived.items()
        if not is_own([name])
    }
    check_table(view, "reinterviews", {item.name: item.variable for item in fields} | derived | mixed, rules, problems)
    check_ids(view, "reinterviews", problems)
    check_in_sql(
        view,
        problems,
        "id",
        "is not in the census",
        "holding",
        table="reinterviews",
        column="#unmatched",
        values=[True],
    )
    context.warehouse.run("bookkeeping.drop_columns", table="reinterviews", columns=["#unmatched"])
    context.register("reinterviews")
    return int(context.warehouse.rows("checks.count", table="reinterviews")[0][0])
