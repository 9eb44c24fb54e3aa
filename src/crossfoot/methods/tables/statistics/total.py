"""`total(x)`: the weighted sum of the known values, each rounded to the variable's decimals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues


class Total(Statistic):
    form = "total(variable)"
    is_additive = True

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        return f"{label(self.variables[0])}, total"

    def quantity(self, values: CellValues) -> Quantity:
        return values.total(values.rounded_amounts(self.variables[0]))

    def made_of(self, of: Measures) -> list[Measure]:
        return self.reveals(of)

    def reveals(self, of: Measures) -> list[Measure]:
        return [of.total(self.variables[0])]
