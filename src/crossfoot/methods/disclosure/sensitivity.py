"""Which cells would say too much about a respondent: the threshold, p% and dominance rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, sums
from crossfoot.methods.cells.quantities import Placement


@dataclass(frozen=True)
class Assessment:
    """By cell. A reader must be left unsure of a sensitive cell's value by `protection` on either side."""

    values: FloatArray
    contributors: FloatArray
    sensitive: BoolArray
    protection: FloatArray


def assess(
    placement: Placement,
    counted: BoolArray,
    weights: FloatArray | IntArray,
    magnitudes: FloatArray | None,
    groups: IntArray | None,
    *,
    min_contributors: int,
    p_percent: float | None,
    dominance: Sequence[float] | None,
) -> Assessment:
    """Assess a count, or the total of some `magnitudes`. Records in one of the `groups` are one contributor.

    A contribution is the respondent's own, unweighted value: what the weight adds to it stands for others,
    and so protects it. A record whose integer weight is zero protects nobody.
    """
    active = counted & (weights > 0)
    contributors, carrying = (_contributors(placement, members, groups) for members in (counted, active))
    sensitive = (contributors > 0) & (carrying < min_contributors)
    values = placement.by_cell(weights * counted * (1.0 if magnitudes is None else magnitudes))
    protection = np.zeros(len(values))
    if magnitudes is not None and (p_percent or dominance):
        sizes = np.abs(magnitudes) * active
        totals, dominant = placement.by_cell(sizes * weights), int(dominance[0]) if dominance else 0
        largest = _largest(placement, sizes * np.minimum(weights, 1), groups, max(dominant, 2))
        if p_percent:
            protection = np.maximum(protection, p_percent / 100 * largest[0] - (totals - largest[0] - largest[1]))
        if dominance:
            protection = np.maximum(protection, 100 / dominance[1] * largest[:dominant].sum(axis=0) - totals)
        protection *= protection > 1e-12 * totals
    return Assessment(values, contributors, sensitive | (protection > 0), protection)


def _by_group(placement: Placement, values: FloatArray, groups: IntArray) -> Matrix:
    """Groups × cells."""
    kept = np.flatnonzero((placement.leaves >= 0) & (values > 0))
    shape = (int(groups.max()) + 1, placement.members.shape[0])
    return Matrix((values[kept], (groups[kept], placement.leaves[kept])), shape) @ placement.members


def _contributors(placement: Placement, members: BoolArray, groups: IntArray | None) -> FloatArray:
    if groups is None:
        return placement.by_cell(members)
    return sums(_by_group(placement, members.astype(np.float64), groups).indices, None, placement.members.shape[1])


def _largest(placement: Placement, sizes: FloatArray, groups: IntArray | None, count: int) -> FloatArray:
    """The `count` largest contributions to each cell, largest first."""
    if groups is None:
        # A cell's largest are among the largest of its leaves.
        of_leaves = _top(placement.leaves + 1, sizes, placement.members.shape[0] + 1, count)[:, 1:]
        members = placement.members.tocoo()
        return _top(np.tile(members.col, count), of_leaves[:, members.row].ravel(), members.shape[1], count)
    entries = _by_group(placement, sizes, groups)
    return _top(entries.indices, entries.data, entries.shape[1], count)


def _top(owners: IntArray, values: FloatArray, size: int, count: int) -> FloatArray:
    values, result = np.append(values, 0), np.zeros((count, size))
    for row in result:
        np.maximum.at(row, owners, values[:-1])
        winners, ties = np.full(size, -1), np.flatnonzero(values[:-1] == row[owners])
        winners[owners[ties]] = ties
        values[winners] = 0
    return result
