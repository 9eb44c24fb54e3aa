"""Sums of squares: the shape that every variance formula here can be put in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, by_pieces, indicator


@dataclass(frozen=True)
class Squares:
    """Σ coefficient × (row · values)². Without `rows`, each record is a row of its own.

    Rows that only add up some records may be given as `groups` instead: each record's row, or -1.
    """

    _rows: Matrix | None
    coefficients: FloatArray
    groups: IntArray | None = None

    @cached_property
    def rows(self) -> Matrix | None:
        return self._rows if self.groups is None else indicator(self.groups, len(self.coefficients)).T.tocsr()

    @classmethod
    def of_groups(cls, groups: IntArray, coefficients: FloatArray) -> Self:
        """The squares of the totals of some groups, with a coefficient for each group."""
        if len(coefficients) == len(groups):
            return cls(None, by_pieces(coefficients.take, groups))
        return cls(None, coefficients, groups).only(coefficients != 0)

    def only(self, chosen: BoolArray) -> Self:
        """Some of the rows, if they are not single records."""
        if chosen.all():
            return self
        if self.groups is not None:
            places = np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1).astype(np.int32)
            return type(self)(None, self.coefficients[chosen], by_pieces(places.take, self.groups))
        return type(self)(cast(Matrix, self.rows)[chosen], self.coefficients[chosen])

    @classmethod
    def of_pairs(cls, pairs: Matrix) -> list[Self]:
        """Σ 2 c a_k a_l over a matrix's entries c, each written as (a_k + a_l)² − a_k² − a_l²."""
        entries, count = pairs.tocoo(), pairs.shape[0]
        members = indicator(entries.row, count) + indicator(entries.col, count)
        return [cls(members, entries.data), cls(None, -(members.T @ entries.data))]
