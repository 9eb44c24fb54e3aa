"""Working a rule out in floats, for those that clauses cannot state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.cells.exact import in_last_place
from crossfoot.methods.editing.model import Field
from crossfoot.terms import NULL, Term

_ARITHMETIC: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
}
_SIGNS = {"=": (0,), "<>": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


def worked_out(term: Term, fields: Mapping[str, Field], columns: Mapping[str, FloatArray]) -> FloatArray:
    """From the fields as the work holds them. A condition gives 1 or 0, and anything unknown NaN."""
    named = [fields[part.text].levels or () for part in term.parts if part.kind == "variable"]
    levels = {level: float(place) for some in named for place, level in enumerate(some)}
    parts = [
        np.array(levels.get(part.text, -2.0)) if part.kind == "text" else worked_out(part, fields, columns)
        for part in term.parts
    ]
    with np.errstate(all="ignore"):
        return np.asarray(_applied(term, parts) if parts else _leaf(term, fields, columns), dtype=np.float64)


def _leaf(term: Term, fields: Mapping[str, Field], columns: Mapping[str, FloatArray]) -> object:
    if term.kind == "variable":
        return columns[term.text] / 10 ** fields[term.text].decimals
    return float(term.text) if term.kind == "number" else term.text == "true" if term.kind == "truth" else np.nan


def _applied(term: Term, parts: Sequence[FloatArray]) -> object:
    match term.text or term.kind:
        case "abs":
            return np.abs(parts[0])
        case "round":
            unit = 10.0 ** (parts[1] if len(parts) > 1 else 0)
            return in_last_place(parts[0] * unit, 0) / unit
        case "not":
            return 1 - parts[0]
        case "if":
            return np.where(parts[0] == 1, parts[1], parts[2])
        case "and" | "or":  # in three values, with the unknown one between the others
            joined = reduce(
                np.minimum if term.kind == "and" else np.maximum, (np.nan_to_num(p, nan=0.5) for p in parts)
            )
            return np.where(joined == 0.5, np.nan, joined)
        case kind if kind in _ARITHMETIC:
            return _ARITHMETIC[kind](*[np.array(0.0), *parts][-2:])
        case kind if kind in _SIGNS:
            signs = np.sign(parts[0] - parts[1]) * ~np.isclose(parts[0], parts[1], rtol=1e-13, atol=1e-9)
            return np.where(np.isnan(signs), np.nan, np.isin(signs, _SIGNS[kind]))
    return np.nan


def difference_of(rule: Term) -> Term | None:
    """What an equation sets to 0, be it written a = b or abs(a − b) <= some tolerance."""
    if rule.kind == "=":
        return Term("-", parts=rule.parts)
    is_near = rule.kind in ("<", "<=") and "abs" in (rule.parts[0].kind, rule.parts[0].text) and rule.parts[0].parts
    return rule.parts[0].parts[0] if is_near else None


def divisors(term: Term) -> Iterator[Term]:
    yield from term.parts[1:] if term.kind == "/" else ()
    for part in term.parts:
        yield from divisors(part)


def solved(equation: Term, fields: Sequence[Field], place: int, values: FloatArray) -> FloatArray:
    """The value of one field that meets an equation such as price × quantity = value, where the others are known.

    NaN unless the equation is linear in that field, and a whole number of its units meets it.
    """
    named, columns = {field.name: field for field in fields}, {f.name: values[:, p] for p, f in enumerate(fields)}

    def at(term: Term, value: FloatArray | float) -> FloatArray:
        return worked_out(term, named, columns | {fields[place].name: np.broadcast_to(value, len(values))})

    difference, far = difference_of(equation) or NULL, 2.0**20
    with np.errstate(all="ignore"):
        points = np.rint(far * at(difference, 0.0) / (at(difference, 0.0) - at(difference, far)))
        return np.where((at(equation, points) == 1) & np.isfinite(points), points, np.nan)
