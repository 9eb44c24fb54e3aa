"""Sums over the records by two things at once, such as control and cell.

They are made a piece of the records at a time, so no matrix with a row for each record is copied or transposed.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from crossfoot.methods.arrays import (
    IntArray,
    Matrix,
    added_up,
    on_all_cores,
    pieces,
    product_at,
    rows_at,
    scale_rows,
    sums_of_products,
)
from crossfoot.methods.repeats import repeats_of

_DENSE = 2**23  # sums
_LONG = 4  # pieces at a time, where each makes a sparse matrix


def tally(shape: tuple[int, int], count: int, entries: Callable[[slice], tuple[IntArray, IntArray, Any]]) -> Matrix:
    """Add up the values by row and column, which `entries` gives for a piece of `count` records. -1 is neither."""
    height, width = shape
    if height * (width + 1) > min(_DENSE, 4 * count):
        return _added(shape, on_all_cores(lambda piece: _gathered(shape, *entries(piece)), pieces(count, _LONG)))

    def flat(piece: slice) -> tuple[IntArray, Any]:
        rows, columns, values = entries(piece)
        return rows * np.intp(width + 1) + columns + (width + 2), values

    return Matrix(added_up((height + 1) * (width + 1), count, flat).reshape(height + 1, width + 1)[1:, 1:])


def _gathered(shape: tuple[int, int], rows: IntArray, columns: IntArray, values: Any) -> Matrix:
    kept = np.flatnonzero((rows >= 0) & (columns >= 0) & (values != 0))
    return Matrix((values[kept], (rows[kept], columns[kept])), shape, np.float64)


def _added(shape: tuple[int, int], parts: Iterable[Matrix]) -> Matrix:
    """In pairs of like size, so that the time does not grow with the square of their number."""
    waiting: list[Matrix] = []
    for part in parts:
        while waiting and waiting[-1].nnz <= 2 * part.nnz:
            part = waiting.pop() + part
        waiting.append(part)
    return sum(waiting[-2::-1], waiting[-1]) if waiting else Matrix(shape)


def by_groups(rows: IntArray, columns: IntArray, shape: tuple[int, int], *factors: Any) -> Matrix:
    """The sum of the factors' product over the records in each pair of groups."""
    return tally(shape, len(rows), lambda piece: (rows[piece], columns[piece], product_at(piece, *factors)))


def columns_by_group(matrix: Matrix, groups: IntArray, size: int, *factors: Any) -> Matrix:
    """Columns × groups: the sum of each of the matrix's columns, times the factors."""
    if repeats := repeats_of(matrix):
        return repeats.rows.T.tocsr() @ by_groups(repeats.kinds, groups, (repeats.rows.shape[0], size), *factors)

    def entries(piece: slice) -> tuple[IntArray, IntArray, Any]:
        rows = rows_at(matrix, piece)
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return rows.indices, groups[piece].take(owners), rows.data * product_at(piece, *factors).take(owners)

    return tally((matrix.shape[1], size), len(groups) if matrix.nnz else 0, entries)


def cross_products(one: Matrix, other: Matrix, *factors: Any) -> Matrix:
    """A'DB, where D has the factors' product on its diagonal."""
    if one is other and (repeats := repeats_of(one)):
        masses = sums_of_products(repeats.kinds, repeats.rows.shape[0], *factors)
        return cross_products(repeats.rows, repeats.rows, masses)

    def part(piece: slice) -> Matrix:
        return scale_rows(rows_at(one, piece), product_at(piece, *factors)).T.tocsr() @ rows_at(other, piece)

    return _added((one.shape[1], other.shape[1]), on_all_cores(part, pieces(one.shape[0] if one.nnz else 0, 2)))
