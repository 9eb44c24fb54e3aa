"""What every statistic says of itself.

The spec imports the statistics to read their syntax, so they load neither pandas nor scipy: the heavy work
is asked of the objects that they are handed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from crossfoot.methods.cells.measures import Measure, Measures

if TYPE_CHECKING:
    from crossfoot.methods.arrays import FloatArray, IntArray
    from crossfoot.methods.cells.layout import Layout
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues
    from crossfoot.methods.tables.estimation import Estimates, Estimation, Figures


@dataclass(frozen=True)
class Statistic(ABC):
    """One of a table's statistics, with `text` as the user wrote it.

    A new one gives its `form`, `heading`, `quantity` and `reveals`. The rest suits any ratio of two totals.
    """

    text: str
    variables: tuple[str, ...] = ()

    form: ClassVar[str]  # its syntax, such as "mean(variable)"
    is_additive: ClassVar[bool] = False  # cells add up to their margins, exactly
    is_percent: ClassVar[bool] = False  # shown as a percentage
    is_across: ClassVar[bool] = False  # its denominator is the margin across the last classifier
    fewest_records: ClassVar[int] = 0  # under [disclosure], it is hidden with fewer

    @classmethod
    def from_arguments(cls, text: str, arguments: Sequence[str]) -> Self:
        return cls(text, tuple(arguments))

    @property
    def meaning(self) -> str:
        """The same for every way of writing it."""
        return repr((self.form, self.variables))

    def refuse_unfit(self, by: Sequence[str], within: Mapping[str, str]) -> None:
        """Refuse classifiers that it makes no sense by."""
        return

    @abstractmethod
    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        """What the pages call it. `label` gives a variable's label."""

    @abstractmethod
    def quantity(self, values: CellValues) -> Quantity:
        """The total, or the ratio of two totals, that it is in each cell."""

    def linearisation(self, census: CellValues) -> Callable[[CellValues], Quantity]:
        """What makes a quantity with the same variance, from the census's values or a reinterview's."""
        return self.quantity

    def bases(self, layout: Layout) -> IntArray:
        """For each cell, the cell whose records its figure rests on."""
        return layout.across_last() if self.is_across else np.arange(len(layout))

    def estimates(self, table: Estimation) -> Estimates:
        return table.by_linearisation(self)

    def interval(self, figures: Figures) -> tuple[FloatArray, FloatArray]:
        return figures.usual()

    def simple_random_variances(self, table: Estimation, estimates: FloatArray) -> FloatArray:
        """The variance from a simple random sample as large, without replacement: the design effect's base."""
        return table.simple_random_variances(self, estimates)

    @abstractmethod
    def reveals(self, of: Measures) -> list[Measure]:
        """The counts and totals that its figure prints, or is made of."""

    def made_of(self, of: Measures) -> list[Measure]:
        """The total that it is, or the two whose ratio it is, for the audit to add up again. Otherwise nothing."""
        return []

    def hidden_with(self, of: Measures) -> list[Measure]:
        """Measures that it does not reveal, but that it is not to be shown without."""
        return []
