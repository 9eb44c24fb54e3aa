"""The typed table of the reinterview's records."""

from collections.abc import Mapping, Sequence

from crossfoot.engine.context import Context
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import ReinterviewSettings
from crossfoot.schemas.variables import Variable
from crossfoot.tasks.validate import REINTERVIEWS
from crossfoot.tasks.validate.fields import Field, field_for
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_ids, check_in_sql, check_table
from crossfoot.tasks.validate.side_files.corrections import Correction, find_fixes
from crossfoot.tasks.validate.typed_table import build_table


def make_reinterviews(
    context: Context,
    asked: ReinterviewSettings,
    entered: Sequence[Correction],
    labels: Mapping[str, Mapping[str, str]],
    dropped: list[str],
    problems: Problems,
) -> int:
    """Each reinterviewed record as it would stand with its second answers, derived variables included."""
    view, columns = context.view, context.spec.columns
    optional = {name: variable.model_copy(update={"required": False}) for name, variable in columns.variables.items()}
    fields = [Field(name, field_for(context.spec, name).column, optional[name]) for name in asked.variables]
    agreed = {REINTERVIEWS.reconciled(name).name: name for name in asked.reconciled}
    fields += [Field(own, folded(asked.reconciled[name]), optional[name]) for own, name in agreed.items()]
    if asked.reinterviewer:
        fields.append(
            Field(
                REINTERVIEWS.reinterviewer.name,
                folded(asked.reinterviewer),
                Variable(type="category", required=True),
                is_key=True,
            )
        )
    derived = {
        name: variable for name, variable in optional.items() if variable.is_derived and context.spec.reasked([name])
    }
    others = [name for name in optional if name not in derived and name not in asked.variables]
    known = {item.name: labels.get(agreed.get(item.name, item.name), {}) for item in fields}
    fixes = find_fixes(view, entered, "reinterview", fields, problems)
    build_table(view, "reinterview", REINTERVIEWS.key, fields, derived, fixes, census=(others, dropped), known=known)

    # A rule that mixes the two visits' answers may fail though neither visit is wrong.
    def is_own(names: Sequence[str]) -> bool:
        return columns.roots(names) <= set(asked.variables)

    rules = [rule for rule in context.spec.rules if is_own(columns.expressions[rule.check].columns)]
    # Second answers are never mended, since the point of them is how they differ.
    rules = [rule.model_copy(update={"severity": "warning"}) if rule.severity == "impute" else rule for rule in rules]
    mixed = {
        name: variable.model_copy(update={"min": None, "max": None})
        for name, variable in derived.items()
        if not is_own([name])
    }
    check_table(
        view, REINTERVIEWS.key, {item.name: item.variable for item in fields} | derived | mixed, rules, problems
    )
    check_ids(view, REINTERVIEWS.key, problems)
    check_in_sql(view, problems, "id", "is not in the census", "unmatched", table=REINTERVIEWS.key)
    context.warehouse.run("bookkeeping.drop_columns", table=REINTERVIEWS.key, columns=["#unmatched"])
    context.register_table(REINTERVIEWS)
    return context.warehouse.count(REINTERVIEWS.key)
