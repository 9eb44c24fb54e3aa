"""Which cells would say too much about a respondent: the threshold, p% and dominance rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, sums
from crossfoot.methods.cells.quantities import Placement


@dataclass(frozen=True)
class Rules:
    """Each rule of `dominance` is (n, k): no n contributors may hold more than k percent."""

    min_contributors: int = 3
    p_percent: float | None = None
    dominance: Sequence[Sequence[float]] = ()


@dataclass(frozen=True)
class Assessment:
    """By cell. A reader must be left unsure of a sensitive cell's value by `protection` on either side."""

    values: FloatArray
    is_small: BoolArray
    protection: FloatArray
    largest: FloatArray

    @property
    def sensitive(self) -> BoolArray:
        return self.is_small | (self.protection > 0)

    def __or__(self, other: "Assessment") -> "Assessment":
        """Sensitive wherever either is."""
        protection, largest = np.maximum(self.protection, other.protection), np.maximum(self.largest, other.largest)
        return Assessment(self.values, self.is_small | other.is_small, protection, largest)


def assess(
    placement: Placement,
    values: FloatArray,
    weights: FloatArray | IntArray,
    groups: IntArray | None,
    rules: Rules,
    *,
    is_count: bool,
) -> Assessment:
    """Assess the total of the placed records' values. Records in one of the `groups` are one contributor.

    A contribution is the respondent's own, unweighted value: what the weight adds to it stands for others,
    and so protects it. A record whose value or integer weight is zero protects nobody.
    """
    totals, active = placement.by_cell(weights * values), (weights > 0) & (values != 0)
    records = contributors(placement, np.ones(len(values), dtype=bool), groups)
    carrying = records if active.all() else contributors(placement, active, groups)
    has_value = placement.by_cell(values != 0) > 0
    is_small = (records > 0) & (np.where(has_value, carrying, records) < rules.min_contributors)
    protection, top = np.zeros(len(totals)), np.zeros(len(totals))
    if not is_count:
        sizes = np.abs(values) * active
        whole, most = placement.by_cell(sizes * weights), max([2, *(int(count) for count, _ in rules.dominance)])
        largest = _largest(placement, sizes * np.minimum(weights, 1), groups, most)
        if rules.p_percent:
            protection = np.maximum(protection, rules.p_percent / 100 * largest[0] - (whole - largest[0] - largest[1]))
        for count, percent in rules.dominance:
            protection = np.maximum(protection, 100 / percent * largest[: int(count)].sum(axis=0) - whole)
        protection, top = protection * (protection > 1e-12 * whole), largest[0]
    return Assessment(totals, is_small, protection, top)


def _by_group(placement: Placement, values: FloatArray, groups: IntArray) -> Matrix:
    """Groups × cells."""
    kept = np.flatnonzero((placement.leaves >= 0) & (values > 0))
    shape = (int(groups.max()) + 1, placement.members.shape[0])
    return Matrix((values[kept], (groups[kept], placement.leaves[kept])), shape) @ placement.members


def contributors(placement: Placement, members: BoolArray, groups: IntArray | None) -> FloatArray:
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
