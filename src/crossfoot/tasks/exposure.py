"""What each published figure lets a reader work out: the counts and totals that it prints or implies."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from crossfoot.methods.vocabulary import Statistic
from crossfoot.schemas.sections import Table


class Measure(NamedTuple):
    """The total of a variable (None: a count), over the records that pass a filter.

    Of the variables with gaps, a record must have those in `known`, and lack the one in `lacking`.
    """

    where: str | None
    variable: str | None
    known: tuple[str, ...] = ()
    lacking: str | None = None

    def __str__(self) -> str:
        conditions = [
            *filter(None, [self.where]),
            *(f"{name} is known" for name in self.known if name != self.variable),
        ]
        conditions += [f"{self.lacking} is missing"] if self.lacking else []
        what = f"total({self.variable})" if self.variable else "count"
        return f"{what} where {' and '.join(conditions)}" if conditions else what


class Exposure:
    def __init__(self, tables: Sequence[Table], with_gaps: Collection[str]) -> None:
        self._with_gaps = with_gaps
        self._printed = {
            measure for table in tables for statistic in table.parsed for measure in self._direct(table, statistic)
        }

    def _measure(self, table: Table, variable: str | None, *known: str) -> Measure:
        return Measure(table.where, variable, tuple(sorted(set(known).intersection(self._with_gaps))))

    def records(self, table: Table, statistic: Statistic) -> Measure:
        """The count of the records that a statistic uses."""
        return self._measure(table, None, *statistic.variables)

    def _direct(self, table: Table, statistic: Statistic) -> list[Measure]:
        totals = [self._measure(table, name, *statistic.variables) for name in statistic.variables]
        number = [self.records(table, statistic)]
        return {"count": number, "share": number, "mean": totals + number, "quantile": []}.get(statistic.kind, totals)

    def revealed(self, table: Table, statistic: Statistic) -> list[Measure]:
        """Where few values are missing, a mean's or a ratio's parts are the plain count or totals in most cells.

        In the other cells, a ratio and both plain totals give the total of the records that the ratio left out.
        """
        measures, plain = self._direct(table, statistic), self.related(table, statistic)
        if statistic.kind == "mean":
            measures += self._printed.intersection(plain[:1])
        if statistic.kind == "ratio":
            measures += [measure for measure in plain[1:] if measure in self._printed]
            others = zip(plain[1:], reversed(statistic.variables), strict=True)
            if self._printed.issuperset(plain[1:]):
                measures += [
                    total._replace(lacking=other)
                    for total, other in others
                    if other in self._with_gaps and other != total.variable
                ]
        return list(dict.fromkeys(measures))

    def related(self, table: Table, statistic: Statistic) -> list[Measure]:
        """The plain count, and each variable's plain total."""
        return [Measure(table.where, None), *(self._measure(table, name, name) for name in statistic.variables)]
