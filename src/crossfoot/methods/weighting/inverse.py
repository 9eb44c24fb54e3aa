"""A generalised inverse of the controls' cross-product matrix X'DX, without a dense copy of it.

Most controls meet only a few others (those of their own area), while some, the hubs, meet many. With
the hubs set aside the matrix is block diagonal. Each block is inverted alone, and only the hubs' Schur
complement is dense. Redundant controls make either part singular, which both allow for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from crossfoot import limits
from crossfoot.errors import MethodError
from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, divide, ranks_within

_LARGEST_BLOCK = 96
_RANK_TOLERANCE = 2e-11  # on a matrix scaled to a unit diagonal


@dataclass(frozen=True)
class Inverse:
    """The inverse as local + spread · core · spread', of which only `core` (hubs × hubs) is dense."""

    local: Matrix
    spread: Matrix
    core: FloatArray

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        result: FloatArray = self.local @ vector + self.spread @ (self.core @ (self.spread.T @ vector))
        return result


def invert(matrix: Matrix) -> Inverse:
    """Invert a sparse, symmetric, positive semidefinite matrix on its range."""
    scale = sparse.diags_array(divide(1.0, np.sqrt(matrix.diagonal()), 0.0))
    matrix = (scale @ matrix @ scale).tocsr()
    hubs, others, blocks = _set_hubs_aside(matrix)
    identity = sparse.eye_array(matrix.shape[0], format="csc")
    local = identity[:, others] @ _invert_blocks(matrix[others][:, others], blocks) @ identity[:, others].T
    spread = (identity[:, hubs] - local @ matrix[:, hubs]).tocsr()
    core = _invert_dense((spread.T @ (matrix @ spread)).toarray())
    return Inverse((scale @ local @ scale).tocsr(), (scale @ spread).tocsr(), core)


def _set_hubs_aside(matrix: Matrix) -> tuple[IntArray, IntArray, IntArray]:
    """The fewest best-connected controls whose removal leaves only small blocks."""
    by_degree = np.argsort(-np.diff(matrix.indptr), kind="stable")

    def blocks_without(count: int) -> tuple[IntArray, IntArray]:
        others = np.sort(by_degree[count:])
        return others, connected_components(matrix[others][:, others], directed=False)[1]

    too_few, enough, count = -1, max(len(by_degree) - _LARGEST_BLOCK, 0), 0
    while enough - too_few > 1:
        if np.bincount(blocks_without(count)[1]).max() <= _LARGEST_BLOCK:
            enough = count
        else:
            too_few = count
        count = (too_few + enough) // 2
    if enough > limits.CROSSING_CONTROLS:
        raise MethodError(
            f"{enough:,} controls cut across the others; the limit is {limits.CROSSING_CONTROLS:,}",
            remedy="Make one of the crossing margins coarser, or nest it within the areas of the other.",
        )
    return by_degree[:enough], *blocks_without(enough)


def _invert_blocks(matrix: Matrix, blocks: IntArray) -> Matrix:
    order = np.argsort(blocks, kind="stable")
    offsets = np.empty_like(order)
    offsets[order] = ranks_within(blocks[order])
    sizes = np.bincount(blocks)[blocks]
    entries = matrix.tocoo()
    rows, columns, values = [], [], []
    for size in np.unique(sizes):
        members = order[sizes[order] == size].reshape(-1, size)
        slots = np.empty_like(order)
        slots[members] = np.arange(len(members))[:, None]
        inside = sizes[entries.row] == size
        row, other = entries.row[inside], entries.col[inside]
        stack = np.zeros((len(members), size, size))
        stack[slots[row], offsets[row], offsets[other]] = entries.data[inside]
        roots, vectors = np.linalg.eigh(stack)
        inverse_roots = divide(1.0, np.where(roots > _RANK_TOLERANCE, roots, 0), 0.0)
        values.append(((vectors * inverse_roots[:, None, :]) @ vectors.transpose(0, 2, 1)).ravel())
        rows.append(np.repeat(members, size, axis=1).ravel())
        columns.append(np.tile(members, size).ravel())
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), places), matrix.shape)


def _invert_dense(matrix: FloatArray) -> FloatArray:
    """Invert on a largest independent set of rows, found by Cholesky's method with pivoting."""
    inverse = np.zeros_like(matrix)
    if matrix.diagonal().max(initial=0) > _RANK_TOLERANCE:
        factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=_RANK_TOLERANCE)
        upper = np.triu(lapack.dpotri(factor[:rank, :rank])[0])
        kept = pivots[:rank] - 1
        inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    return inverse
