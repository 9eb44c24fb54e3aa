"""Sums of squares: the shape that every variance formula here can be put in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, by_pieces, indicator


@dataclass(frozen=True)
class Squares:
    """Σ coefficient × (row · values)². Without `rows`, each record is a row of its own."""

    rows: Matrix | None
    coefficients: FloatArray

    @classmethod
    def of_groups(cls, groups: IntArray, coefficients: FloatArray) -> Self:
        """The squares of the totals of some groups, with a coefficient for each group."""
        if len(coefficients) == len(groups):
            return cls(None, by_pieces(coefficients.take, groups))
        used = np.flatnonzero(coefficients)
        places = np.full(len(coefficients), -1, dtype=np.int32)
        places[used] = np.arange(len(used))
        return cls(indicator(by_pieces(places.take, groups), len(used)).T.tocsr(), coefficients[used])

    @classmethod
    def of_pairs(cls, pairs: Matrix) -> list[Self]:
        """Σ 2 c a_k a_l over a matrix's entries c, each written as (a_k + a_l)² − a_k² − a_l²."""
        entries, count = pairs.tocoo(), pairs.shape[0]
        members = indicator(entries.row, count) + indicator(entries.col, count)
        return [cls(members, entries.data), cls(None, -(members.T @ entries.data))]
