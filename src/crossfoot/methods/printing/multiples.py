"""A figure as whole multiples of a unit and a fraction of one, and back to text. Exact figures never become floats."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crossfoot.methods.arrays import FloatArray, IntArray, ranks_within, sums
from crossfoot.methods.cells.exact import as_text, in_last_place

_NOISE = 1e-6  # of a unit
_DIGITS = 18  # that a 64-bit integer holds


class Multiples(NamedTuple):
    """`wholes` are Python's own integers where 64 bits would not hold them."""

    wholes: NDArray[Any]
    fractions: FloatArray


def decimals_in(unit: Decimal) -> int:
    return len(f"{unit.normalize():f}".partition(".")[2])


def _integers(values: FloatArray) -> NDArray[Any]:
    is_small = np.abs(values).max(initial=0) < 10.0**_DIGITS
    return values.astype(np.int64) if is_small else np.asarray(np.frompyfunc(int, 1, 1)(values))


def _settled(wholes: NDArray[Any], fractions: FloatArray) -> Multiples:
    """A figure that misses a multiple only by floating-point noise is that multiple."""
    is_next = fractions > 1 - _NOISE
    return Multiples(wholes + is_next, np.where(is_next | (fractions < _NOISE), 0, fractions))


def of_floats(values: FloatArray, unit: Decimal) -> Multiples:
    steps = values / float(unit)
    return _settled(_integers(np.floor(steps)), steps - np.floor(steps))


def _after_the_point(texts: pd.Series) -> pd.Series:
    return texts.str.replace(r"^[^.]*\.?", "", regex=True)


def _in_places(texts: pd.Series, decimals: int) -> NDArray[Any]:
    """Plain decimal numbers, with at most that many decimals, as whole numbers of that last place."""
    fractions = _after_the_point(texts).str.ljust(decimals, "0")
    digits = texts.str.replace(r"\..*", "", regex=True) + fractions
    found: NDArray[Any] = (
        digits.astype("int64[pyarrow]").to_numpy(np.int64)
        if not (digits.str.len() >= _DIGITS).any()
        else np.frompyfunc(int, 1, 1)(digits.to_numpy(object))
    )
    return found


def most_decimals(texts: pd.Series) -> int:
    return int(_after_the_point(texts).str.len().to_numpy().max(initial=0))


def of_texts(texts: pd.Series, unit: Decimal) -> Multiples:
    decimals = max(most_decimals(texts), decimals_in(unit))
    values, step = _in_places(texts, decimals), int(unit.scaleb(decimals))
    values = values.astype(object) if step >= 10 ** (_DIGITS - 1) else values
    return _settled(values // step, (values % step / step).astype(np.float64))


def printed(wholes: NDArray[Any], unit: Decimal) -> NDArray[np.str_]:
    decimals = decimals_in(unit)
    step = int(unit.scaleb(decimals))
    is_small = (int(np.abs(wholes).max(initial=0)) + 1) * step < 10**_DIGITS
    return as_text(wholes.astype(np.int64 if is_small else object) * step, decimals)


def nearest(values: FloatArray, unit: Decimal) -> NDArray[Any]:
    """A half goes away from zero."""
    return _integers(in_last_place(values / float(unit), 0))


def largest_remainders(parts: Multiples, groups: IntArray) -> NDArray[Any]:
    """Each group keeps its sum, to the nearest unit. The largest fractions go up, and the first among equals."""
    order = np.lexsort([-parts.fractions.round(9), groups])
    is_raised = np.zeros(len(groups), dtype=bool)
    is_raised[order] = ranks_within(groups[order]) < np.rint(sums(groups, parts.fractions))[groups[order]]
    return np.asarray(parts.wholes + is_raised)
