"""`count`: the weighted number of records."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.arrays import FloatArray
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues
    from crossfoot.methods.tables.estimation import Estimation, Figures


class Count(Statistic):
    form = "count"
    is_additive = True

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        return "Number"

    def quantity(self, values: CellValues) -> Quantity:
        return values.total(values.counted())

    def interval(self, figures: Figures) -> tuple[FloatArray, FloatArray]:
        return figures.of_count()

    def simple_random_variances(self, table: Estimation, estimates: FloatArray) -> FloatArray:
        """The sample is the whole file, of which a random number falls in the cell."""
        weights = table.survey.weights
        counts, sizes = np.full(1, np.count_nonzero(weights) * 1.0), np.full(1, weights.sum())
        return table.of_simple_sample(estimates * (1 - estimates / sizes), counts, sizes, estimates)

    def made_of(self, of: Measures) -> list[Measure]:
        return self.reveals(of)

    def reveals(self, of: Measures) -> list[Measure]:
        return [of.count()]
