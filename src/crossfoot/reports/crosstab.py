"""A table as people read it: a stub down the side, and the last classifier or the statistics across."""

import math
from dataclasses import dataclass

import pandas as pd

from crossfoot.methods.cells.vocabulary import TOTAL, ancestors
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.release.csv_files import numeric
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_MOST_ACROSS = 16
_OVERALL = "Overall"


@dataclass(frozen=True)
class Column:
    """`cells` has the table's columns, with a row for each row of the stub."""

    heading: str
    cells: pd.DataFrame
    decimals: int
    is_percent: bool
    error_decimals: int

    def figure(self, text: str, decimals: int | None = None) -> str:
        """A figure of this column for display."""
        decimals = self.decimals if decimals is None else decimals
        if not text:
            return ""
        whole, _, fraction = text.partition(".")
        if len(fraction) == decimals and not self.is_percent and "e" not in text:
            sign, point = "-" * text.startswith("-"), "." * bool(fraction)
            return f"{sign}{abs(int(whole)):,}{point}{fraction}"  # never through a float
        return f"{float(text) * (100 if self.is_percent else 1):z,.{decimals}f}"


@dataclass(frozen=True)
class Panel:
    """`across` is the label of the classifier whose levels are the columns, if there is one."""

    title: str
    stub: pd.DataFrame
    across: str
    columns: list[Column]


def statistic_in_words(spec: Spec, table: Table, statistic: Statistic) -> str:
    return statistic.heading(spec.label, table.by)


def panels(spec: Spec, table: Table, cells: pd.DataFrame) -> list[Panel]:
    """A panel for each statistic if the last classifier fits across; otherwise one with a column for each."""
    if not table.by:  # a single row, which needs a heading of its own
        return panels(spec, table.model_copy(update={"by": [_OVERALL]}), cells.assign(**{_OVERALL: TOTAL}))
    last, parts = (table.by[-1], {statistic: cells[cells["statistic"] == statistic.text] for statistic in table.parsed})
    is_nested = any(last in ancestors(name, spec.within) or name in ancestors(last, spec.within) for name in table.by)
    levels = cells[last].unique()

    def columns(statistic: Statistic, pieces: dict[str, pd.DataFrame]) -> list[Column]:
        decimals = display_decimals(spec, statistic, parts[statistic]["estimate"])
        errors = numeric(parts[statistic]["se"]) * (100 if statistic.is_percent else 1)
        error_decimals = _decimals_for(errors, digits=2)
        return [
            Column(heading, piece.reset_index(drop=True), decimals, statistic.is_percent, error_decimals)
            for heading, piece in pieces.items()
        ]

    def stub(column: Column, names: list[str]) -> pd.DataFrame:
        return column.cells[names].set_axis([spec.label(name) for name in names], axis=1)

    if len(table.by) == 1 or is_nested or len(levels) > _MOST_ACROSS:
        every = [
            column for s, part in parts.items() for column in columns(s, {statistic_in_words(spec, table, s): part})
        ]
        return [Panel("", stub(every[0], table.by), "", every)]
    across = {s: columns(s, {level: part[part[last] == level] for level in levels}) for s, part in parts.items()}
    return [
        Panel(statistic_in_words(spec, table, s), stub(found[0], table.by[:-1]), spec.label(last), found)
        for s, found in across.items()
    ]


def display_decimals(spec: Spec, statistic: Statistic, estimates: pd.Series) -> int:
    """Counts and totals keep every digit, so that they add up on the page too. The rest keep about three."""
    if statistic.is_percent:
        return 1
    if statistic.is_additive and spec.integer_weights.method != "none":
        return len(estimates.max().partition(".")[2])
    return _decimals_for(numeric(estimates).abs(), digits=3)


def _decimals_for(sizes: pd.Series, *, digits: int) -> int:
    """Enough to show that many digits of a typical figure."""
    return min(max(digits - 1 - math.floor(math.log10(sizes[sizes > 0].median())), 0), 8) if (sizes > 0).any() else 0
