"""Integer weights: each weight goes to its floor or its ceiling, at random and without bias."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crossfoot.errors import MethodError, SpecError
from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    KeyArray,
    Matrix,
    alongside,
    by_pieces,
    constant,
    filled,
    first_members,
    group_codes,
    group_sums,
    in_32_bits,
    magnitudes,
    sums,
)
from crossfoot.methods.draws import record_keys, uniform
from crossfoot.methods.rounding.balancing import SNAP, Balancing, Landing
from crossfoot.methods.rounding.landing import land
from crossfoot.methods.rounding.result import Rounding
from crossfoot.methods.weighting.calibration import checked_weights, weight_groups
from crossfoot.methods.weighting.controls import Controls, build_controls, joined

_Free: TypeAlias = IntArray | slice  # the units with a fraction, as a slice if that is all of them
_NUMERIC_AIM = 1e-4  # swaps stop at this relative miss
_SWAP_SHARE = 0.01  # swaps in a pass for each fractional weight, at most, unless a tolerance needs more


@dataclass(frozen=True)
class _Units:
    """What gets rounded: a record, or the records that share a weight. Only the `free` ones have fractions and keys."""

    groups: IntArray | None
    floors: FloatArray
    free: _Free
    fractions: FloatArray
    keys: KeyArray

    def with_floors(self, values: Any, kind: type = np.float64) -> Any:
        """Each unit's floor, plus a value for each free one."""
        if isinstance(self.free, slice):
            return filled(np.empty(len(values), kind), lambda piece: self.floors[piece] + values[piece])
        found: Any = self.floors.astype(kind)
        found[self.free] += values.astype(kind, copy=False)
        return found

    def per_record(self, values: Any) -> Any:
        return values if self.groups is None else values[self.groups]


def _snapped(weights: FloatArray) -> FloatArray:
    return np.where(np.abs(weights - np.rint(weights)) < SNAP, np.rint(weights), weights)


def _units(weights: FloatArray, ids: Any, seed: int, same_weight: Any) -> _Units:
    keys = record_keys(np.arange(1, len(weights) + 1) if ids is None else ids, seed)
    if len(keys) != len(weights):
        raise SpecError(f"Expected an id for each of {len(weights):,} weights, but got {len(keys):,}")
    groups = weight_groups(same_weight, weights)
    if groups is not None:
        first = first_members(groups)
        weights, member_keys, keys = weights[first], keys, np.zeros(len(first), dtype=np.uint64)
        np.bitwise_xor.at(keys, groups, member_keys)
    fractions = by_pieces(_snapped, weights)
    floors = by_pieces(np.floor, fractions)
    filled(fractions, lambda piece: fractions[piece] - floors[piece])
    free = slice(None) if fractions.all() else in_32_bits(np.flatnonzero(fractions))
    return _Units(groups, floors, free, fractions[free], keys[free])


def round_independently(weights: Any, *, ids: Any = None, seed: int = 0, same_weight: Any = None) -> Rounding:
    """Round each weight up with probability equal to its fraction.

    Unbiased for every total, but keeps no control. Chapman, equation 16. A record's draw depends only
    on the seed and its id (default: its number).

    >>> round_independently([2.0, 3.5]).variances.tolist()
    [0.0, 0.25]
    """
    units = _units(checked_weights(weights), ids, seed, same_weight)
    rounded, variances = units.with_floors(uniform(units.keys, "round") < units.fractions), np.zeros(len(units.floors))
    variances[units.free] = units.fractions * (1 - units.fractions)
    return Rounding(units.per_record(rounded.astype(np.int64)), units.per_record(variances), units.groups)


def round_balanced(
    weights: Any,
    controls: Controls | None = None,
    *,
    ids: Any = None,
    seed: int = 0,
    same_weight: Any = None,
    strata: Any = None,
    previous: Any = None,
    classes: Any = None,
    balance: Sequence[tuple[Any, Any]] = (),
    quick_landing: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Rounding:
    """Round at random while keeping the controls: the cube method of Deville and Tillé (2004).

    Count controls hold exactly (a fractional one within 1, one with a tolerance within it). Numeric
    ones come near, and within their tolerance if they have one, even of 0. Without controls, the sums of
    the weights in each of the `strata` and overall are kept. So are those in the nonresponse `classes`, where
    the controls allow it; a record may be in none. `previous` integer weights (NaN for a new record) are kept
    wherever they can be, in place of a fresh draw. `balance` has further totals to keep as near as can be, such as
    `table_totals` gives: each is every record's cell, from 0 or else -1, and its value. `quick_landing` suits
    controls on both households and their members. `progress` is told how far the work has come.

    >>> int(round_balanced([1.5, 2.25, 3.25]).weights.sum())
    7
    """
    weights = checked_weights(weights, None if controls is None else controls.matrix.shape[0])
    units = _units(weights, ids, seed, same_weight)
    del ids
    if controls is None:
        controls = _sums_of_weights(weights, np.zeros(len(weights)) if strata is None else strata, units, overall=True)
    elif strata is not None:
        raise SpecError("Give controls or strata to balance on, not both")
    controls = _with_indicators_as_counts(controls)
    landing = partial(land, is_quick=quick_landing, progress=progress)
    if classes is not None and not _keeps(controls, pd.factorize(np.asarray(classes))[0]):
        with suppress(MethodError):  # nobody asked for these sums, so they give way to the controls
            return _balanced(
                units,
                joined(controls, _sums_of_weights(weights, classes, units, overall=False)),
                previous,
                balance,
                landing,
            )
    return _balanced(units, controls, previous, balance, landing)


def _balanced(
    units: _Units, controls: Controls, previous: Any, balance: Sequence[tuple[Any, Any]], landing: Landing
) -> Rounding:
    matrix = controls.matrix if units.groups is None else group_sums(units.groups, controls.matrix)
    free, count = units.free, len(units.fractions)
    if not count:
        return Rounding(units.per_record(units.floors.astype(np.int64)), None, units.groups)
    of_floors, of_sizes = alongside(
        count, lambda: matrix.T @ units.floors, lambda: magnitudes(matrix).T @ units.with_floors(units.fractions)
    )
    band = _integer_band(controls, of_floors, of_sizes)
    problem = Balancing(
        matrix if isinstance(free, slice) else matrix[free], controls, band, units.fractions, units.keys, landing
    )

    if previous is None:
        flown, late = problem.flown(_side_by_side(balance, units) if balance else None)
    else:
        late = np.zeros(count, dtype=bool)
        earlier = np.asarray(previous, dtype=np.float64)
        earlier = earlier if units.groups is None else earlier[first_members(units.groups)]
        flown = np.where(np.isnan(earlier[free]), units.fractions, np.clip(earlier - units.floors, 0, 1)[free])
    drawn = uniform(problem.keys, "round") < flown
    undecided = by_pieces(lambda some: np.abs(some - 0.5) < 0.5 - 1e-6, flown)
    del flown
    landed = problem.landed(drawn, undecided)
    final = problem.narrowed(landed, late, most=0 if previous is not None else int(_SWAP_SHARE * count))

    rounded = units.with_floors(final, np.int64)
    sizes = constant(1, count) if units.groups is None else np.bincount(units.groups)[free]
    touched = int(sizes[landed != drawn].sum()), int(sizes[final != landed].sum())
    return Rounding(units.per_record(rounded), None, units.groups, *touched)


def _side_by_side(balance: Sequence[tuple[Any, Any]], units: _Units) -> Matrix:
    """The free units × all the cells. Single precision is enough to steer by, and halves the memory."""
    chosen = np.arange(len(units.floors))[units.free] if units.groups is None else np.arange(len(units.groups))
    columns, values = (np.empty((len(balance), len(chosen)), dtype) for dtype in (np.int32, np.float32))
    width = 0
    for place, (cells, amounts) in enumerate(balance):
        if len(cells) != len(units.per_record(units.floors)):
            raise SpecError("Each total in balance needs a cell and a value for every record")
        cells, amounts = np.asarray(cells)[chosen], np.nan_to_num(np.asarray(amounts, dtype=np.float64)[chosen])
        columns[place], values[place] = (
            width + np.maximum(cells, 0),
            amounts * (cells >= 0) / max(np.abs(amounts).max(), 1e-300),
        )
        width += max(int(cells.max()), 0) + 1
    matrix = Matrix(
        (values.T.ravel(), columns.T.ravel(), np.arange(0, values.size + 1, len(balance))), (len(chosen), width)
    )
    matrix.eliminate_zeros()
    return matrix if units.groups is None else group_sums(units.groups, matrix)[units.free].astype(np.float32)


def _sums_of_weights(weights: FloatArray, groups: Any, units: _Units, *, overall: bool) -> Controls:
    """The sums in some groups as controls.

    Nobody asked for these totals, so where several records share a weight and cannot hit them, they may miss
    by as many.
    """
    codes = pd.factorize(np.asarray(groups))[0]
    totals = sums(codes + 1, weights)[1:]
    table = pd.DataFrame({"stratum": [*map(str, range(len(totals))), None], "total": [*totals, weights.sum()]})
    table["tolerance"] = 0 if units.groups is None else np.bincount(units.groups).max()
    return build_controls(pd.DataFrame({"stratum": codes}), table if overall else table[:-1])


def _keeps(controls: Controls, classes: IntArray) -> bool:
    """Whether the classes' sums follow from one margin: each is a single control, or made of whole-numbered ones."""
    for margin in np.flatnonzero(controls.is_count[first_members(controls.margins)]).tolist():
        homes, totals = controls.homes(margin), controls.totals[controls.members(margin)]
        pairs = group_codes(homes, classes).max()
        is_finer = (homes[classes >= 0] >= 0).all() and pairs == group_codes(homes).max()
        if is_finer and (pairs == group_codes(classes).max() or np.allclose(totals, np.rint(totals), 0, 1e-7)):
            return True
    return bool((classes < 0).all())


def _with_indicators_as_counts(controls: Controls) -> Controls:
    """An exact total of zeros and ones is a count by another name, and is best balanced as one."""
    exact = controls.is_enforced & ~controls.is_count & (controls.tolerances == 0)
    if not exact.any():
        return controls
    matrix = controls.matrix
    exact &= (sums(matrix.indices, matrix.data != 1, len(exact)) == 0) & (controls.totals % 1 == 0)
    whole_margins = sums(controls.margins, ~exact) == 0
    return replace(controls, is_count=controls.is_count | whole_margins[controls.margins])


def integer_targets(totals: FloatArray, tolerances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest whole number that meets each count control."""
    noise = 1e-7 + 1e-11 * np.abs(totals)
    least, most = np.ceil(totals - tolerances - noise), np.floor(totals + tolerances + noise)
    return np.minimum(least, most), np.maximum(least, most)


def _integer_band(controls: Controls, of_floors: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Where each control's total over the units that round up should end."""
    least, most = integer_targets(controls.totals, controls.tolerances)
    radius = np.where(controls.is_enforced, np.maximum(controls.tolerances, 1e-13 * sizes), _NUMERIC_AIM * sizes)
    least = np.where(controls.is_count, least, controls.totals - radius)
    most = np.where(controls.is_count, most, controls.totals + radius)
    return least - of_floors, most - of_floors
