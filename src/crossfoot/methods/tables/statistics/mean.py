"""`mean(x)`: the weighted mean of the known values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues


class Mean(Statistic):
    form = "mean(variable)"

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        return f"{label(self.variables[0])}, mean"

    def quantity(self, values: CellValues, shift: float = 0.0) -> Quantity:
        return values.ratio(values.amounts(self.variables[0], shift=shift), values.counted(self.variables))

    def linearisation(self, census: CellValues) -> Callable[[CellValues], Quantity]:
        """A mean far from zero, compared with its spread, would cost its variance too many digits."""
        values = census.records[self.variables[0]].astype("float64")
        return partial(self.quantity, shift=float(values.mean()) if abs(values.mean()) > 100 * values.std() else 0.0)

    def made_of(self, of: Measures) -> list[Measure]:
        return self.reveals(of)

    def reveals(self, of: Measures) -> list[Measure]:
        return [of.total(self.variables[0]), of.count(*self.variables)]
