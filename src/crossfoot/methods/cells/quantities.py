"""What a table estimates in each cell: a total, or a ratio of two totals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, by_pieces, divide, indicator, sums_of_products
from crossfoot.methods.tallies import by_groups, columns_by_group


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the records stand in a table.

    Records with the same levels share a leaf (-1: left out). `members` is leaves × cells, because a
    leaf counts in its own cell and in each margin above it.
    """

    leaves: IntArray
    members: Matrix

    def by_leaf(self, *factors: Any) -> FloatArray:
        """The sum of the factors' product. Without any, the number of records."""
        return sums_of_products(self.leaves, self.members.shape[0], *factors)

    def by_cell(self, *factors: Any) -> FloatArray:
        totals: FloatArray = self.members.T @ self.by_leaf(*factors)
        return totals

    def by_group(self, groups: IntArray, size: int, *factors: Any) -> Matrix:
        """Groups × cells."""
        return by_groups(groups, self.leaves, (size, self.members.shape[0]), *factors) @ self.members

    def homes(self, cells: IntArray) -> IntArray:
        """Each record's position among the cells of one grouping, or -1."""
        of_leaves = self.members[:, cells] @ np.arange(1, len(cells) + 1)
        return by_pieces((np.append(of_leaves, 0).astype(np.int32) - 1).take, self.leaves)


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each record, which counts in the record's own cells.

    `memo` keeps work done on it. There, `token` stands for a variable, so that none keeps itself alive.
    """

    placement: Placement
    values: FloatArray
    memo: dict[object, Any] = field(default_factory=dict)
    token: object = field(default_factory=object)

    def matrix(self) -> Matrix:
        """Records × leaves."""
        return indicator(self.placement.leaves, self.placement.members.shape[0], self.values)

    def totals(self, *weights: Any) -> FloatArray:
        return self.placement.by_cell(self.values, *weights)

    def times(self, matrix: Matrix, *weights: Any) -> Matrix:
        """Columns × leaves: the totals of each of the matrix's columns, weighted by these values too."""
        placement = self.placement
        return columns_by_group(matrix, placement.leaves, placement.members.shape[0], self.values, *weights)


@dataclass(frozen=True)
class Quantity:
    """The numerator's total in each cell, over the denominator's total in the cell's `base`."""

    numerator: Variable
    denominator: Variable | None = None
    bases: IntArray | None = None

    def base_of(self, cells: IntArray) -> IntArray:
        return cells if self.bases is None else self.bases[cells]

    def evaluate(self, weights: FloatArray | IntArray) -> tuple[FloatArray, FloatArray]:
        """The estimate in each cell, and its denominator."""
        totals = self.numerator.totals(weights)
        if self.denominator is None:
            return totals, np.ones(len(totals))
        below = self.denominator.totals(weights)[self.base_of(np.arange(len(totals)))]
        return divide(totals, below), below
