"""`quantile(x, p)` and `median(x)`: the smallest value whose cumulative weight reaches p."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from crossfoot.errors import SpecError
from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.arrays import FloatArray, IntArray
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues
    from crossfoot.methods.tables.estimation import Estimates, Estimation


@dataclass(frozen=True)
class Quantile(Statistic):
    probability: float = 0.5

    form = "quantile(variable, probability)"
    fewest_records = 30  # a quantile is some respondent's own value

    @classmethod
    def from_arguments(cls, text: str, arguments: Sequence[str]) -> Self:
        if not re.fullmatch(r"0?\.\d*[1-9]\d*", arguments[1]):
            raise SpecError(f'"{text}" needs a probability between 0 and 1, such as 0.25.')
        return cls(text, (arguments[0],), float(arguments[1]))

    @property
    def meaning(self) -> str:
        return repr((Quantile.form, self.variables, self.probability))

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        which = "median" if self.probability == 0.5 else f"{100 * self.probability:g}% quantile"
        return f"{label(self.variables[0])}, {which}"

    def quantity(self, values: CellValues, at: tuple[IntArray, FloatArray] | None = None) -> Quantity:
        """It is no ratio of totals, but the share of the values at or below it is. `at` has cells and quantiles."""
        counted = values.counted(self.variables)
        return values.ratio(values.at_most(self.variables[0], *at) if at else counted, counted)

    def estimates(self, table: Estimation) -> Estimates:
        return table.by_woodruff(self, self.probability, lambda at: partial(self.quantity, at=at))

    def simple_random_variances(self, table: Estimation, estimates: FloatArray) -> FloatArray:
        return np.full(len(estimates), np.nan)

    def reveals(self, of: Measures) -> list[Measure]:
        return []

    def hidden_with(self, of: Measures) -> list[Measure]:
        return [of.count(), of.total(self.variables[0])]


class Median(Quantile):
    form = "median(variable)"

    @classmethod
    def from_arguments(cls, text: str, arguments: Sequence[str]) -> Self:
        return cls(text, tuple(arguments))
