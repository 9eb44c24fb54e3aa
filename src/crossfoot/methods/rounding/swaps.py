"""Swaps between units with the same count controls, which narrow the misses on numeric controls."""

import numpy as np
from numpy.typing import NDArray

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, constant, magnitudes
from crossfoot.methods.rounding.compiling import compiled
from crossfoot.methods.rounding.flight import compiled_form
from crossfoot.methods.tallies import columns_by_group

_SWEEPS = 60
_PAIRS = 40_000  # examined for one swap
_GROUPS = 64  # that those pairs are spread over


def narrow(
    groups: IntArray,
    numeric: Matrix,
    band: tuple[FloatArray, FloatArray],
    up: BoolArray,
    offered: BoolArray,
    turns: NDArray[np.float32],
    most: int,
) -> BoolArray:
    """Make at most `most` swaps, each the best of many, to bring the numeric totals into the band.

    Only the `offered` units are looked at, in the order of their `turns`, and swapped within their `groups`.
    """
    radius = np.maximum((band[1] - band[0]) / 2, 1e-12)
    misses = numeric.T @ up.astype(np.float64) - (band[0] + band[1]) / 2
    if not offered.any():
        return up
    numeric, states = numeric if offered.all() else numeric[offered], up[offered]
    members = (
        np.append(0, np.cumsum(np.bincount(groups))),
        np.argsort(groups << 32 | turns.view(np.int32), kind="stable"),
    )
    reach = columns_by_group(magnitudes(numeric), groups, len(members[0]) - 1, constant(1, len(groups)))
    _narrow(compiled_form(numeric), compiled_form(reach), members, states, misses, radius, most)
    up = up.copy()
    up[offered] = states
    return up


@compiled
def _narrow(
    rows: tuple[IntArray, IntArray, FloatArray],
    reach: tuple[IntArray, IntArray, FloatArray],
    members: tuple[IntArray, IntArray],
    up: BoolArray,
    misses: FloatArray,
    radius: FloatArray,
    most: int,
) -> None:
    swapped = np.full(len(up), False)
    candidates = np.full((2, int(_PAIRS**0.5) + 1), -1)
    found = np.full(2, -1)
    for sweep in range(_SWEEPS):
        for control in range(len(misses)):
            groups = reach[1][reach[0][control] : reach[0][control + 1]]
            if abs(misses[control]) <= radius[control] or not len(groups):
                continue
            tried = min(len(groups), _GROUPS)
            wanted = int((_PAIRS / tried) ** 0.5)
            best, riser, faller = -1e-3, -1, -1
            for turn in range(tried):
                group = groups[(sweep * tried + turn) % len(groups)]
                units = members[1][members[0][group] : members[0][group + 1]]
                found[0] = found[1] = 0
                for place in range(min(len(units), 8 * wanted)):
                    unit = units[(sweep * wanted + place) % len(units)]
                    side = int(up[unit])
                    if not swapped[unit] and found[side] < wanted:
                        candidates[side, found[side]] = unit
                        found[side] += 1
                for one in candidates[0, : found[0]]:
                    rise = _shift(rows, one, 1.0, misses, radius, 1.0)
                    for other in candidates[1, : found[1]]:
                        change = rise + _shift(rows, other, -1.0, misses, radius, 0.0)
                        if change < best - 1e-9:
                            best, riser, faller = change, one, other
                    _shift(rows, one, -1.0, misses, radius, 1.0)
            if riser >= 0:
                _shift(rows, riser, 1.0, misses, radius, 1.0)
                _shift(rows, faller, -1.0, misses, radius, 1.0)
                up[riser], up[faller] = True, False
                swapped[riser] = swapped[faller] = True
                most -= 1
                if most == 0:
                    return


@compiled
def _shift(
    rows: tuple[IntArray, IntArray, FloatArray],
    unit: int,
    sign: float,
    misses: FloatArray,
    radius: FloatArray,
    kept: float,
) -> float:
    """The change in the sum of squared excesses if the unit flips. `kept` is 1 to apply it, else 0."""
    change = 0.0
    for entry in range(rows[0][unit], rows[0][unit + 1]):
        control, move = rows[1][entry], sign * rows[2][entry]
        before = max(abs(misses[control]) / radius[control] - 0.9, 0.0)
        after = max(abs(misses[control] + move) / radius[control] - 0.9, 0.0)
        change += after * after - before * before
        misses[control] += kept * move
    return change
