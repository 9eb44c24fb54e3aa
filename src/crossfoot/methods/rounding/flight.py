"""The plan of the cube method's flight: which units fly together, and in what order."""

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    Matrix,
    distinct_rows,
    divide,
    first_members,
    group_codes,
    indicator,
    linked_parts,
    ranks_within,
    scramble,
)
from crossfoot.methods.rounding import cube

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
    counts = matrix if is_count.all() else matrix[:, is_count]
    order, groups, lateness = _first_groups(matrix, counts, is_count, margins, keys)
    _fly_groups(matrix, order, groups, _WIDEST_WITH_NUMERIC, fractions, keys)
    if counts is not matrix:
        order = _fly_in_growing_pools(matrix, order, lateness, _WIDEST_WITH_NUMERIC, fractions, keys)
    late = (fractions > 0) & (fractions < 1)
    _fly_in_growing_pools(counts, order, lateness, _WIDEST, fractions, keys)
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
    return matrix, np.concatenate([fractions, shortfalls[fractional]]), np.concatenate([keys, slack_keys])


def _first_groups(
    matrix: Matrix, counts: Matrix, is_count: BoolArray, margins: IntArray, keys: KeyArray
) -> tuple[IntArray, IntArray, KeyArray]:
    """Units with the same count controls, largest first, with neighbouring groups side by side."""
    groups = distinct_rows(counts)
    fineness = np.bincount(margins)[margins] * len(margins) + np.arange(len(margins))
    lateness = np.zeros(len(groups), dtype=np.uint64)
    if not is_count.all():
        numeric = abs(matrix[:, ~is_count])
        sizes = numeric @ divide(1.0, numeric.sum(axis=0), 0.0)
        lateness = np.clip(-64 * np.log2(sizes + 1e-300) + 640, 0, 4095).astype(np.uint64)
        widths = np.diff((indicator(groups).T.tocsr() @ numeric).indptr)
        if widths.max() > _WIDEST_FIRST_GROUP:
            homes = _largest_in_row(numeric, fineness[~is_count])
            groups = group_codes(groups, np.where(widths[groups] > _WIDEST_FIRST_GROUP, homes, 0))
    places = _largest_in_row(counts[first_members(groups)], fineness[is_count])
    ranks = np.argsort(np.argsort(places, kind="stable")).astype(np.uint64)[groups]
    order = np.argsort((ranks << np.uint64(36)) | (lateness << np.uint64(24)) | (keys >> np.uint64(40)), kind="stable")
    return order, groups[order], lateness


def _largest_in_row(matrix: Matrix, scores: IntArray) -> IntArray:
    """The greatest score among the columns that each row touches, or 0."""
    largest = np.zeros(matrix.shape[0], dtype=np.int64)
    filled = np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(scores[matrix.indices], matrix.indptr[:-1][filled])
    return largest


def _fly_in_growing_pools(
    matrix: Matrix, order: IntArray, lateness: KeyArray, widest: int, fractions: FloatArray, keys: KeyArray
) -> IntArray:
    """Pool neighbours that controls link, in ever larger pools. Return the units still undecided."""
    size = 128
    order = pending = _undecided(order, fractions)
    while len(pending):
        parts = linked_parts(matrix[pending])[0]
        by_part = np.argsort(parts, kind="stable")
        pending, parts = pending[by_part], parts[by_part]
        pools = group_codes(parts, ranks_within(parts) // size)
        _fly_groups(matrix, pending[np.lexsort((lateness[pending], pools))], pools, widest, fractions, keys)
        before = len(pending)
        pending = _undecided(pending[np.bincount(parts)[parts] > size], fractions)
        if len(pending) > 0.8 * before:
            size *= 2
    return _undecided(order, fractions)


def _undecided(units: IntArray, fractions: FloatArray) -> IntArray:
    return units[(fractions[units] > 0) & (fractions[units] < 1)]


def _fly_groups(
    matrix: Matrix, order: IntArray, groups: IntArray, widest: int, fractions: FloatArray, keys: KeyArray
) -> None:
    starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
    cube.fly(order, starts, compiled_form(matrix), matrix.shape[1], widest, fractions, keys)


def compiled_form(matrix: Matrix) -> tuple[IntArray, IntArray, FloatArray]:
    """A CSR matrix's arrays in fixed types, so that each kernel is compiled only once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data
