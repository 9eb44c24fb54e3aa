"""The counts and totals that a figure prints or implies, which are what disclosure control protects."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple


class Measure(NamedTuple):
    """The total of a variable (None: a count), over the records that pass a filter.

    Of the variables with gaps, a record must have those in `known`.
    """

    where: str | None
    variable: str | None
    known: tuple[str, ...] = ()

    def __str__(self) -> str:
        conditions = [
            *filter(None, [self.where]),
            *(f"{name} is known" for name in self.known if name != self.variable),
        ]
        what = f"total({self.variable})" if self.variable else "count"
        return f"{what} where {' and '.join(conditions)}" if conditions else what


@dataclass(frozen=True)
class Measures:
    """The measures of a table with this filter. Only a variable `with_gaps` can narrow one."""

    where: str | None
    with_gaps: Collection[str]

    def count(self, *known: str) -> Measure:
        """The count of the records that have all these variables."""
        return Measure(self.where, None, tuple(sorted(set(known).intersection(self.with_gaps))))

    def total(self, variable: str, *known: str) -> Measure:
        """A variable's total over the records that have it, and all those in `known`."""
        return self.count(variable, *known)._replace(variable=variable)
