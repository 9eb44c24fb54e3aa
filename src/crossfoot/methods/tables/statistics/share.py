"""`share`: a cell's count as a proportion of its margin across the last classifier."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from crossfoot.errors import SpecError
from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.arrays import FloatArray
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues
    from crossfoot.methods.tables.estimation import Estimation, Figures


class Share(Statistic):
    form = "share"
    is_percent = True
    is_across = True

    def refuse_unfit(self, by: Sequence[str], within: Mapping[str, str]) -> None:
        if not by:
            raise SpecError("share is across the last classifier, so it needs one in by.")
        for name in by[:-1]:
            if by[-1] in ancestors(name, within):
                raise SpecError(
                    f"share is across the last classifier, but {name} lies within {by[-1]}.", remedy="Swap them."
                )

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        return f"Percent, across {label(by[-1])}"

    def quantity(self, values: CellValues) -> Quantity:
        return values.ratio(values.counted(), values.counted(), self.bases(values.layout))

    def interval(self, figures: Figures) -> tuple[FloatArray, FloatArray]:
        return figures.korn_graubard()

    def simple_random_variances(self, table: Estimation, estimates: FloatArray) -> FloatArray:
        sizes = table.sizes(self).at(self.bases(table.values.layout))
        squares = estimates * (1 - estimates) / np.where(sizes.weights == 0, np.nan, sizes.weights)
        return table.of_simple_sample(squares, sizes.records, sizes.weights, estimates)

    def made_of(self, of: Measures) -> list[Measure]:
        return [of.count(), of.count()]

    def reveals(self, of: Measures) -> list[Measure]:
        return [of.count()]
