"""What every source of variance says of itself. Like the statistics, the sources load no heavy library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

if TYPE_CHECKING:
    from crossfoot.methods.arrays import BoolArray, FloatArray
    from crossfoot.methods.tables.estimation import Estimation, Linearised


@dataclass
class Part:
    """One source's variance in some cells, with NaN where it is not known.

    It is the variance of the linearised quantity, unless it `is_of_estimate` itself. `noise` is its own
    variance, where that is large enough to cost degrees of freedom. It `is_partial` where it counts only
    some of its source.
    """

    variances: FloatArray
    noise: FloatArray
    is_partial: BoolArray
    is_of_estimate: bool = False

    @classmethod
    def of(cls, variances: FloatArray, *, is_of_estimate: bool = False) -> Self:
        return cls(variances, np.zeros(len(variances)), np.zeros(len(variances), dtype=bool), is_of_estimate)


class Source(ABC):
    name: ClassVar[str]
    is_essential: ClassVar[bool] = True  # where it is not known, neither is se; otherwise se leaves it out

    @property
    def column(self) -> str:
        return f"var_{self.name}"

    @abstractmethod
    def variances(self, table: Estimation, figures: Linearised) -> Part:
        """In `figures.cells`."""

    def flags(self, table: Estimation, part: Part, is_estimated: BoolArray) -> dict[str, BoolArray]:
        """The cells whose standard error needs a word about this source, by the flag's name."""
        return {}

    def counted(self, part: Part) -> FloatArray:
        """What it adds to the square of the standard error."""
        return part.variances if self.is_essential else np.nan_to_num(part.variances)
