"""Sums of squares: the shape that every variance formula here can be put in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, indicator


@dataclass(frozen=True)
class Squares:
    """Σ coefficient × (row · values)². Without `rows`, each record is a row of its own."""

    rows: Matrix | None
    coefficients: FloatArray

    @classmethod
    def of_groups(cls, groups: IntArray, coefficients: FloatArray) -> Self:
        """The squares of the totals of some groups, with a coefficient for each group."""
        if len(coefficients) == len(groups):
            return cls(None, coefficients[groups])
        used = np.flatnonzero(coefficients)
        places = np.full(len(coefficients), -1, dtype=np.int32)
        places[used] = np.arange(len(used))
        return cls(indicator(places[groups], len(used)).T.tocsr(), coefficients[used])
