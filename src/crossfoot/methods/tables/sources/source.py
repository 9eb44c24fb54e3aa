"""What every source of variance says of itself. Like the statistics, the sources load no heavy library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

if TYPE_CHECKING:
    from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray
    from crossfoot.methods.tables.estimation import Estimation, Linearised

# Among a part's flags: the cells that this source can move, so that a variance of 0 there is no proof of exactness.
UNSEEN = "unseen"


@dataclass
class Part:
    """One source's variance in some cells, with NaN where it is not known.

    It is the variance of the linearised quantity, unless it `is_of_estimate` itself. `noise` is its own
    variance, where that is large enough to cost degrees of freedom. `caution` is added to it for the interval
    alone. `flags` has the cells that need a word about it, by the flag's name.
    """

    variances: FloatArray
    noise: FloatArray
    caution: FloatArray
    flags: dict[str, BoolArray]
    is_of_estimate: bool = False

    @classmethod
    def of(cls, variances: FloatArray, *, is_of_estimate: bool = False) -> Self:
        return cls(variances, np.zeros(len(variances)), np.zeros(len(variances)), {}, is_of_estimate)

    def put(self, cells: IntArray, other: Part, scale: FloatArray | float = 1.0) -> None:
        """Take over another's figures for some of the cells."""
        self.variances[cells], self.caution[cells] = other.variances * scale, other.caution * scale
        self.noise[cells] = other.noise * scale**2
        for name, raised in other.flags.items():
            self.flags.setdefault(name, np.zeros(len(self.variances), dtype=bool))[cells] = raised


class Source(ABC):
    name: ClassVar[str]
    is_essential: ClassVar[bool] = True  # where it is not known, neither is se; otherwise se leaves it out

    @property
    def column(self) -> str:
        return f"var_{self.name}"

    @abstractmethod
    def variances(self, table: Estimation, figures: Linearised) -> Part:
        """In `figures.cells`."""

    def counted(self, part: Part) -> FloatArray:
        """What it adds to the square of the standard error."""
        return part.variances if self.is_essential else np.nan_to_num(part.variances)
