"""A table in the plain form that the methods take: one filter, and classifiers with one level for each record.

A household is counted at its first member, and `missing = "exclude"` is a filter too. A boolean or a date classifies
through a category that is derived from it. A select-all answer has one such category for each of its levels, so its
table is made in several pieces. These categories' names end in a space, which keeps them apart from the user's.
"""

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING

from crossfoot.schemas.sections import Table
from crossfoot.schemas.variables import Variable

if TYPE_CHECKING:
    from crossfoot.schemas.spec import Spec

HOUSEHOLD = "#household"  # each record's household, by its id
NOT_CHOSEN = "#not chosen"


def _quoted(text: str, mark: str = '"') -> str:
    return mark + text.replace(mark, mark * 2) + mark


def stand_ins(name: str, variable: Variable) -> dict[str, Variable]:
    """The categories through which a variable classifies, unless it is one itself."""
    own = _quoted(name)
    if variable.type == "boolean":
        return {f"{name} ": Variable(type="category", expression=own, levels={"1": "Yes", "0": "No"})}
    if variable.type == "date":
        return {f"{name} ": Variable(type="category", expression=own)}
    if variable.type != "multiple":
        return {}
    parts = f"string_split({own}, {_quoted(variable.joiner, chr(39))})"
    return {
        f"{name} {number} ": Variable(
            type="category",
            expression=f"list_contains({parts}, {_quoted(code, chr(39))})",
            levels={"true": label, "false": NOT_CHOSEN},
        )
        for number, (code, label) in enumerate((variable.levels or {}).items(), 1)
    }


def filter_of(spec: "Spec", table: Table) -> str | None:
    known = sorted(table.by) if table.missing == "exclude" else []
    known += [spec.unit_column] if table.unit == "household" else []
    if not known:
        return table.where
    return " AND ".join(
        [*(f"({text}\n)" for text in [table.where] if text), *(f"{_quoted(n)} IS NOT NULL" for n in known)]
    )


def pieces_of(spec: "Spec", table: Table) -> list[Table]:
    """Their classifiers stand in the same order as the table's."""
    variables: Mapping[str, Variable] = spec.variables
    options = [list(stand_ins(name, variables[name]) if name in variables else ()) or [name] for name in table.by]
    plain: dict[str, object] = {"where": filter_of(spec, table), "unit": None, "missing": "include", "round_to": {}}
    return [
        table.model_copy(
            update={**plain, "by": list(by), "name": f"{table.name} #{number}" if number > 1 else table.name}
        )
        for number, by in enumerate(product(*options), 1)
    ]
