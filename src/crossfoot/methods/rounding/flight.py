"""The plan of the cube method's flight: which units fly together, and in what order."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import (
    PIECE,
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    Matrix,
    alongside,
    by_pieces,
    constant,
    divide,
    first_members,
    group_codes,
    indicator,
    linked_parts,
    magnitudes,
    on_all_cores,
    ranks_within,
    scramble,
)
from crossfoot.methods.repeats import distinct_rows, rows_of
from crossfoot.methods.rounding import cube
from crossfoot.methods.rounding.ordering import stable_order
from crossfoot.methods.tallies import columns_by_group

# A pool's work and memory go with the square of the controls that it touches.
_WIDEST_FIRST_GROUP = 64
_WIDEST_WITH_NUMERIC = 1_500
_WIDEST = 6_000


def fly(
    matrix: Matrix, is_count: BoolArray, margins: IntArray, fractions: FloatArray, keys: KeyArray
) -> tuple[FloatArray, BoolArray]:
    """Move the fractions to 0 or 1 at random, keeping their expectations and the controls.

    The numeric controls are let go once they block every move. What is left undecided after that is
    left because of count controls that cross each other. Also says which units were still undecided when
    the numeric controls were let go: they are the cause of any miss.
    """
    count = len(fractions)
    matrix, fractions, keys = _with_slack_units(matrix, is_count, fractions, keys)
    order, starts, lateness = _first_groups(matrix, is_count, margins, keys)
    _fly_groups(matrix, order, starts, _WIDEST_WITH_NUMERIC, fractions, keys)
    # Few are left, so the rest works on those alone.
    order = _undecided(order, fractions)
    matrix, some, keys, lateness = matrix[order], fractions[order], keys[order], lateness[order]
    pending, late = np.arange(len(order)), np.zeros(len(fractions), dtype=bool)
    if not is_count.all():
        pending = _fly_in_growing_pools(matrix, pending, lateness, _WIDEST_WITH_NUMERIC, some, keys)
    late[order[pending]] = True
    _fly_in_growing_pools(matrix[:, is_count], pending, lateness, _WIDEST, some, keys)
    fractions[order] = some
    return fractions[:count], late[:count]


def _with_slack_units(
    matrix: Matrix, is_count: BoolArray, fractions: FloatArray, keys: KeyArray
) -> tuple[Matrix, FloatArray, KeyArray]:
    """Make each fractional count whole with a unit of its own, which is rounded like any other."""
    shortfalls = -(matrix.T @ fractions) % 1
    fractional = np.flatnonzero(is_count & (np.abs(shortfalls - 0.5) < 0.5 - 1e-6))
    if len(fractional):
        matrix = sparse.vstack([matrix, indicator(fractional, matrix.shape[1])], format="csr")
    slack_keys = scramble(scramble(fractional.astype(np.uint64)) ^ np.bitwise_xor.reduce(keys))
    return matrix, *alongside(
        len(keys), partial(np.append, fractions, shortfalls[fractional]), partial(np.append, keys, slack_keys)
    )


def _first_groups(
    matrix: Matrix, is_count: BoolArray, margins: IntArray, keys: KeyArray
) -> tuple[IntArray, IntArray, IntArray]:
    """Units with the same count controls, largest first, with neighbouring groups side by side.

    Gives their order, where each group starts in it, and how late each unit comes in its group.
    """
    groups = distinct_rows(matrix, among=is_count)
    fineness = np.bincount(margins)[margins] * len(margins) + np.arange(len(margins))
    lateness = np.zeros(len(groups), dtype=np.int16)
    if not is_count.all():
        absolute = magnitudes(matrix)
        sizes = absolute @ (divide(1.0, absolute.sum(axis=0), 0.0) * ~is_count)
        lateness = by_pieces(lambda some: np.clip(-64 * np.log2(some + 1e-300) + 640, 0, 4095).astype(np.int16), sizes)
        del sizes
        touched = columns_by_group(absolute, groups, int(groups.max()) + 1, constant(1, len(groups)))[~is_count]
        if (widths := np.bincount(touched.indices, minlength=touched.shape[1])).max() > _WIDEST_FIRST_GROUP:
            homes = _largest_in_row(matrix, fineness * ~is_count)
            groups = group_codes(groups, np.where(widths[groups] > _WIDEST_FIRST_GROUP, homes, 0))
    by_place = np.argsort(
        _largest_in_row(matrix[first_members(groups)][:, is_count], fineness[is_count]), kind="stable"
    )
    starts, ranks = np.append(0, np.cumsum(np.bincount(groups)[by_place])), np.argsort(by_place).astype(np.uint64)

    def sort_keys(own: IntArray, late: IntArray, some: KeyArray) -> KeyArray:
        found: KeyArray = ranks[own] << np.uint64(36) | late.astype(np.uint64) << np.uint64(24) | some >> np.uint64(40)
        return found

    keys = by_pieces(sort_keys, groups, lateness, keys)
    del groups
    return stable_order(keys), starts, lateness


def _largest_in_row(matrix: Matrix, scores: IntArray) -> IntArray:
    """The greatest score among the columns that each row touches, or 0."""
    largest = np.zeros(matrix.shape[0], dtype=np.int64)
    filled = np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(scores[matrix.indices], matrix.indptr[:-1][filled])
    return largest


def _fly_in_growing_pools(
    matrix: Matrix, order: IntArray, lateness: IntArray, widest: int, fractions: FloatArray, keys: KeyArray
) -> IntArray:
    """Pool neighbours that controls link, in ever larger pools. Return the units still undecided."""
    size = 128
    order = pending = _undecided(order, fractions)
    while len(pending):
        parts = linked_parts(matrix[pending])[0]
        by_part = np.argsort(parts, kind="stable")
        pending, parts = pending[by_part], parts[by_part]
        pools = group_codes(parts, ranks_within(parts) // size)
        starts = np.flatnonzero(np.diff(pools, prepend=-1, append=-1))
        _fly_groups(matrix, pending[np.lexsort((lateness[pending], pools))], starts, widest, fractions, keys)
        before = len(pending)
        pending = _undecided(pending[np.bincount(parts)[parts] > size], fractions)
        if len(pending) > 0.8 * before:
            size *= 2
    return _undecided(order, fractions)


def _undecided(units: IntArray, fractions: FloatArray) -> IntArray:
    return units.compress(by_pieces(lambda some: (fractions[some] > 0) & (fractions[some] < 1), units))


def _fly_groups(
    matrix: Matrix, order: IntArray, starts: IntArray, widest: int, fractions: FloatArray, keys: KeyArray
) -> None:
    """No two groups share a unit or a draw, so they can fly at once."""

    def fly_together(edges: IntArray) -> None:
        """On copies that lie side by side, since fetching each unit from afar would take most of the time."""
        units = order[edges[0] : edges[-1]]
        own, drawn, rows = fractions.take(units), keys.take(units), compiled_form(rows_of(matrix, units))
        cube.fly(edges - edges[0], rows, matrix.shape[1], widest, own, drawn)
        fractions[units], keys[units] = own, drawn

    cuts = np.unique(np.searchsorted(starts, [*range(0, len(order), PIECE), len(order)]))
    each = [slice(first, last + 1) for first, last in pairwise(cuts)]
    list(on_all_cores(lambda some: fly_together(starts[some]), each))


def compiled_form(matrix: Matrix) -> tuple[IntArray, IntArray, FloatArray]:
    """A CSR matrix's arrays in fixed types, so that each kernel is compiled only once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data
