"""What each published figure lets a reader work out: the counts and totals that it prints or implies."""

from collections.abc import Collection, Iterable

from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.tables.statistics.statistic import Statistic


class Exposure:
    """Of a release with these statistics, each under its table's filter."""

    def __init__(self, published: Iterable[tuple[str | None, Statistic]], with_gaps: Collection[str]) -> None:
        self._with_gaps = with_gaps
        self._printed = {measure for where, statistic in published for measure in statistic.reveals(self.of(where))}

    def of(self, where: str | None) -> Measures:
        return Measures(where, self._with_gaps)

    def revealed(self, where: str | None, statistic: Statistic) -> list[Measure]:
        of = self.of(where)
        return list(dict.fromkeys([*statistic.reveals(of), *statistic.reveals_beside(of, self._printed)]))

    def resting_on(self, where: str | None, statistic: Statistic) -> list[Measure]:
        """The measures that take the statistic with them wherever they are hidden."""
        return [*self.revealed(where, statistic), *statistic.hidden_with(self.of(where))]
