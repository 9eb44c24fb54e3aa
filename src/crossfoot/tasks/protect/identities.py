"""What the spec's definitions tell a reader of a number: the limits of its classes, and the sums it is part of."""

from collections.abc import Iterator, Sequence

import numpy as np

from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.disclosure.sheets import Sheet
from crossfoot.schemas.columns import Columns
from crossfoot.schemas.spec import Spec
from crossfoot.terms import Term


def cuts_of(spec: Spec, variable: str) -> set[tuple[float, ...]]:
    """Each way in which a table's classes or its filter cut the variable's range."""
    classes = [spec.columns.variables[name] for table in spec.pieces for name in table.by]
    conditions = [*(table.where for table in spec.pieces), *(one.expression for one in classes)]
    cuts = {tuple(map(float, one.breaks)) for one in classes if one.from_ == variable}
    cuts |= {tuple(_thresholds(spec.columns.expressions[text].term, variable)) for text in conditions if text}
    return cuts - {()}


def _thresholds(term: Term, variable: str) -> Iterator[float]:
    if term.kind in ("<", "<=", ">", ">=") and Term("variable", variable) in term.parts:
        yield from (float(part.text) for part in term.parts if part.kind == "number")
    for part in term.parts:
        yield from _thresholds(part, variable)


def limits_between(cuts: set[tuple[float, ...]], values: FloatArray, sheets: Sequence[Sheet]) -> FloatArray:
    """Subtracting one set of classes from another counts the records between two cuts, and so bounds their total.

    The records of a sensitive cell are left free, since the counts that would place them are protected.
    """
    edges, is_free = np.array([-np.inf, *sorted({cut for some in cuts for cut in some}), np.inf]), np.isnan(values)
    for sheet in sheets:
        is_free |= np.append(sheet.members @ (sheet.sensitive * 1.0) > 0, False)[sheet.leaves]
    places = np.searchsorted(edges, np.nan_to_num(values), side="right")
    return np.where(is_free, [[-np.inf], [np.inf]], [edges[places - 1], edges[places]])


def sums_among(columns: Columns) -> list[set[str]]:
    """The sets of variables in which any one's total follows from the others'."""
    return [
        {name, *columns.uses(name)}
        for name, variable in columns.variables.items()
        if variable.is_numeric and variable.expression and _is_linear(columns.expressions[variable.expression].term)
    ]


def _is_linear(term: Term) -> bool:
    kinds = [part.kind for part in term.parts]
    is_scaled = (term.kind == "*" and "number" in kinds) or (term.kind == "/" and kinds[-1] == "number")
    return (term.kind in ("variable", "number", "+", "-") or is_scaled) and all(map(_is_linear, term.parts))
