"""The spec's rules as pandera checks, where pandas gives them exactly the meaning that SQL does."""

import operator
import re
from collections.abc import Mapping
from functools import reduce

import pandas as pd

from crossfoot.schemas.variables import Variable
from crossfoot.terms import Term

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LOGIC = {"and": operator.and_, "or": operator.or_}


def is_plain(term: Term, variables: Mapping[str, Variable]) -> bool:
    """Whether a condition only compares sums and products of numbers, or a category with a level.

    SQL multiplies by 0.1 in decimals, and pandas in binary, so a fraction may be compared but not computed with.
    """

    def is_number(part: Term, *, is_operand: bool = False) -> bool:
        if part.kind == "variable":
            return variables[part.text].is_numeric
        if part.kind == "number":
            return bool(re.fullmatch(r"-?\d{1,12}" + r"(\.\d{1,3})?" * (not is_operand), part.text))
        return part.kind in _ARITHMETIC and all(is_number(inner, is_operand=True) for inner in part.parts)

    def is_text(part: Term) -> bool:
        return part.kind == "text" or (part.kind == "variable" and variables[part.text].is_text)

    if term.kind in (*_LOGIC, "not"):
        return all(is_plain(part, variables) for part in term.parts)
    if term.kind in ("is null", "is not null"):
        return term.parts[0].kind == "variable"
    is_equality = term.kind in ("=", "<>")
    return term.kind in _COMPARISONS and (
        all(map(is_number, term.parts)) or (is_equality and all(map(is_text, term.parts)))
    )


def holds(term: Term, frame: pd.DataFrame) -> pd.Series:
    """For each record. A missing value passes."""
    return _value(term, frame).astype("boolean").fillna(True).astype(bool)


def _value(term: Term, frame: pd.DataFrame) -> pd.Series:
    """In pandas's nullable types, whose logic has three values as SQL's has."""
    parts = [_value(part, frame) for part in term.parts]
    match term.kind:
        case "variable":
            values = frame[term.text]
            return values.astype("Float64" if pd.api.types.is_numeric_dtype(values) else "string[pyarrow]")
        case "number":
            return pd.Series(float(term.text), frame.index, "Float64")
        case "text":
            return pd.Series(term.text, frame.index, "string[pyarrow]")
        case "not":
            return ~parts[0]
        case "is null" | "is not null":
            return (parts[0].isna() == (term.kind == "is null")).astype("boolean")
        case "-" if len(parts) == 1:
            return -parts[0]
    result = reduce((_ARITHMETIC | _COMPARISONS | _LOGIC)[term.kind], parts)
    return result if term.kind in _ARITHMETIC else result.astype("boolean")
