"""`ratio(x, y)`: one total over another, among the records that have both values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic

if TYPE_CHECKING:
    from crossfoot.methods.cells.quantities import Quantity
    from crossfoot.methods.cells.values import CellValues


class Ratio(Statistic):
    form = "ratio(numerator, denominator)"

    def heading(self, label: Callable[[str], str], by: Sequence[str]) -> str:
        return " per ".join(map(label, self.variables))

    def quantity(self, values: CellValues) -> Quantity:
        numerator, denominator = (values.amounts(name, self.variables) for name in self.variables)
        return values.ratio(numerator, denominator)

    def made_of(self, of: Measures) -> list[Measure]:
        return self.reveals(of)

    def reveals(self, of: Measures) -> list[Measure]:
        return [of.total(name, *self.variables) for name in self.variables]
