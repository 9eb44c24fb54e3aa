"""Totals that add up exactly as printed: whole numbers of the last decimal place, never floats."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossfoot.errors import MethodError
from crossfoot.methods.arrays import FloatArray, IntArray, Lazily, by_pieces
from crossfoot.methods.cells.quantities import Placement

MOST_DECIMALS = 6
_EXACT_BITS = 53


def in_last_place(values: FloatArray, decimals: int) -> FloatArray:
    """Values as whole numbers of their last decimal place. A half goes away from zero.

    The nudge makes 1.005, which is stored as a little less, round as it was written.
    """

    def rounded(some: FloatArray) -> FloatArray:
        scaled = np.abs(some) * 10.0**decimals
        whole = np.floor(scaled)
        if (whole == scaled).all():
            return np.copysign(whole, some)
        found: FloatArray = np.copysign(whole + (scaled - whole >= 0.5 - np.minimum(scaled * 4e-16, 0.2)), some)
        return found

    return by_pieces(rounded, values) if np.ndim(values) == 1 else rounded(values)


def to_decimals(values: FloatArray, decimals: int | None) -> FloatArray:
    return values if decimals is None else by_pieces(lambda some: in_last_place(some, decimals) / 10**decimals, values)


def tidied(values: FloatArray) -> FloatArray:
    """Without the noise that a sum of floats leaves beside a short decimal: 675 for 674.9999999999999."""
    result = values.copy()
    for decimals in range(MOST_DECIMALS, -1, -1):
        short = np.round(values, decimals)
        np.copyto(
            result, short, where=np.abs(short - values) <= np.minimum(1e-11 * np.abs(values), 1e-4 / 10**decimals)
        )
    return result


def decimals_of(values: FloatArray) -> int:
    """As many decimals as the values have, up to 6, and no more than a float can hold of the largest."""
    fractional = values[by_pieces(lambda some: np.isfinite(some) & (some != np.rint(some)), values)]
    if not len(fractional):
        return 0
    largest = np.abs(values).max(where=np.isfinite(values), initial=0)
    decimals = int(np.clip(14 - math.floor(math.log10(largest)), 0, MOST_DECIMALS))
    digits = np.gcd.reduce(in_last_place(fractional, decimals).astype(np.int64))
    while decimals and digits % 10 == 0:
        decimals, digits = decimals - 1, digits // 10
    return decimals


def exact_totals(
    placement: Placement, values: FloatArray, weights: IntArray, decimals: int, name: str
) -> NDArray[np.str_]:
    """Each cell's Σ weight × value as decimal text, with the values rounded to their decimals first.

    Those are cut into pieces so small that a float holds every sum of them exactly.
    """
    largest = int(in_last_place(np.array([max(values.max(initial=0), -values.min(initial=0))]), decimals)[0])
    bits = _EXACT_BITS - int(weights.sum()).bit_length()
    if largest >= 2**_EXACT_BITS or bits < 1:
        raise MethodError(
            f"{name} has too many digits to be added exactly",
            remedy="Lower its decimals, or express it in larger units.",
        )

    def added(part: Callable[[FloatArray], FloatArray]) -> IntArray:
        units = Lazily(lambda some: part(in_last_place(some, decimals)), values)
        return placement.by_cell(units, weights).astype(np.int64)

    if largest < 2**bits:
        return as_text(added(np.asarray), decimals)
    totals = np.zeros(placement.members.shape[1], dtype=object)
    for shift in range(0, largest.bit_length(), bits):
        totals += added(partial(_bits_of, shift, bits)).astype(object) * 2**shift
    return as_text(totals, decimals)


def _bits_of(shift: int, bits: int, units: FloatArray) -> FloatArray:
    signed: FloatArray = np.copysign((np.abs(units).astype(np.int64) >> shift) & (2**bits - 1), units)
    return signed


def as_text(totals: NDArray[Any], decimals: int) -> NDArray[np.str_]:
    """From whole numbers of the last decimal place."""
    if not len(totals):
        return np.zeros(0, dtype=str)
    text: NDArray[np.str_] = np.where(totals < 0, "-", "") + (abs(totals) // 10**decimals).astype(str)
    if decimals:
        return text + np.str_(".") + np.strings.zfill((abs(totals) % 10**decimals).astype(str), decimals)
    return text
