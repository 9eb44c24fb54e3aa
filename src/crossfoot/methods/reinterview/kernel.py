"""Sums over all pairs of records, in time linear in the records.

A pair's weight depends only on which groups the two records share, so the sum over pairs follows from
sums over groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, divide, first_members, group_codes, indicator
from crossfoot.methods.variance.design import Draw
from crossfoot.methods.variance.squares import Squares


@dataclass(frozen=True)
class Kernel:
    """A weight for each pair k ≠ l: the coefficients of the groups they share, plus any `listed` one.

    A term gives each record's group, and the group's coefficient at each of its records.
    """

    terms: tuple[tuple[IntArray, FloatArray], ...]
    listed: Matrix | None = None

    @classmethod
    def same(cls, groups: IntArray) -> Self:
        """1 for a pair in one group, else 0."""
        return cls(((group_codes(groups), np.ones(len(groups))),))

    @classmethod
    def different(cls, groups: IntArray) -> Self:
        ones = np.ones(len(groups))
        return cls(((np.zeros_like(groups), ones), (group_codes(groups), -ones)))

    @classmethod
    def of_draws(cls, draws: Sequence[Draw], records: IntArray) -> Self:
        """πk πl / πkl for these records, when each stage is a simple random draw without replacement."""
        above = np.ones(len(records))
        terms = [(np.zeros(len(records), dtype=np.int64), above)]
        for draw in draws:
            strata = draw.strata[records]
            ratios = (draw.reach * divide(draw.counts - draw.fractions, draw.counts - 1, 1.0))[strata]
            terms.append((group_codes(strata), ratios - above))
            above = ratios
        for draw in draws[-1:]:
            together = (draw.reach * draw.fractions)[draw.strata[records]]
            terms.append((group_codes(draw.units[records]), together - above))
        return cls((terms[0], *filter(_matters, terms[1:])))

    def __mul__(self, other: "Kernel") -> "Kernel":
        """The product, pair by pair. Only the left side may list pairs."""
        terms = [(group_codes(a, b), c * d) for a, c in self.terms for b, d in other.terms]
        listed = None
        if self.listed is not None:
            entries = self.listed.tocoo()
            k, m = entries.row, entries.col
            factors = sum((groups[k] == groups[m]) * coefficients[k] for groups, coefficients in other.terms)
            listed = Matrix((entries.data * factors, (k, m)), entries.shape)
        return Kernel((terms[0], *filter(_matters, terms[1:])), listed)

    def apply(self, values: FloatArray) -> FloatArray:
        """For each record k, the sum over l ≠ k of weight × values[l]. Values are records × columns."""
        result: FloatArray = np.zeros(values.shape) if self.listed is None else self.listed @ values
        for groups, coefficients in self.terms:
            result += coefficients[:, None] * ((indicator(groups).T @ values)[groups] - values)
        return result

    def squares(self) -> list[Squares]:
        """The sum over k ≠ l of weight × a_k a_l, as squares."""
        own = -np.sum([coefficients for _, coefficients in self.terms], axis=0)
        parts = [Squares.of_groups(groups, values[first_members(groups)]) for groups, values in self.terms]
        if self.listed is not None:
            parts += Squares.of_pairs(sparse.triu(self.listed, 1))
        return [*parts, Squares(None, own)]


def _matters(term: tuple[IntArray, FloatArray]) -> bool:
    return bool(term[1].any() and term[0].max() + 1 < len(term[0]))
