"""Rows of a matrix that are alike. Millions of records may have only thousands of different rows of controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossfoot.methods.arrays import (
    BoolArray,
    IntArray,
    KeyArray,
    Matrix,
    by_pieces,
    filled,
    first_members,
    group_codes,
    rows_at,
    scramble,
)

_WORTHWHILE = 8  # rows of each kind, on average


@dataclass(frozen=True)
class Repeats:
    """A matrix is `rows[kinds]`."""

    rows: Matrix
    kinds: IntArray


def repeated(rows: Matrix, kinds: IntArray) -> Matrix:
    """`rows[kinds]`, which keeps its distinct rows with it if they are few. It must not be changed afterwards."""
    matrix, own = _taken(rows, kinds), distinct_rows(rows)
    if (count := int(own.max(initial=0)) + 1) * _WORTHWHILE <= len(kinds):
        narrow = own.astype(np.int16 if count < 2**15 else np.int32)
        matrix.repeats = Repeats(rows[first_members(own)], by_pieces(narrow.take, kinds))
    return matrix


def _taken(rows: Matrix, kinds: IntArray) -> Matrix:
    """What `rows[kinds]` gives, but sooner where the rows are of one length."""
    width = rows.nnz // max(rows.shape[0], 1)
    if not width or width * len(kinds) >= 2**31 or (np.diff(rows.indptr) != width).any():
        return rows[kinds]

    def entries(of_rows: NDArray[Any]) -> NDArray[Any]:
        table, found = of_rows.reshape(-1, width), np.empty((len(kinds), width), of_rows.dtype)
        return filled(found, lambda piece: table.take(kinds[piece], axis=0)).ravel()

    starts = np.arange(0, width * len(kinds) + 1, width, dtype=np.int32)
    return Matrix((entries(rows.data), entries(rows.indices), starts), (len(kinds), rows.shape[1]))


def repeats_of(matrix: Matrix) -> Repeats | None:
    """If they were noted. No matrix that is made from this one has them."""
    return getattr(matrix, "repeats", None)


def rows_of(matrix: Matrix, chosen: IntArray) -> Matrix:
    """What `matrix[chosen]` gives."""
    repeats = repeats_of(matrix)
    return _taken(repeats.rows, repeats.kinds.take(chosen)) if repeats else matrix[chosen]


def distinct_rows(matrix: Matrix, *also: Any, among: BoolArray | None = None) -> IntArray:
    """Number the rows so that equal rows, with equal values of `also`, share a number. Only columns `among` count.

    Rows are compared by a 64-bit hash. Callers check their results on the full matrix.
    """
    if (repeats := repeats_of(matrix)) and not also:
        return by_pieces(distinct_rows(repeats.rows, among=among).take, repeats.kinds)
    columns = scramble(np.arange(matrix.shape[1], dtype=np.uint64))

    def keys_at(piece: slice) -> KeyArray:
        rows = rows_at(matrix, piece)
        entries = scramble(columns.take(rows.indices) ^ rows.data.astype(np.float64, copy=False).view(np.uint64))
        running = np.zeros(len(entries) + 1, dtype=np.uint64)
        np.cumsum(entries if among is None else entries * among.take(rows.indices), out=running[1:])
        keys: KeyArray = np.diff(running.take(rows.indptr))
        for values in also:
            keys = scramble(keys) ^ np.asarray(values[piece], dtype=np.float64).view(np.uint64)
        return keys

    return group_codes(filled(np.empty(matrix.shape[0], dtype=np.uint64), keys_at))
