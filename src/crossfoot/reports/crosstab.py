"""A table as people read it: a stub down the side, and the last classifier or the statistics across."""

from dataclasses import dataclass

import pandas as pd

from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.cells.vocabulary import TOTAL, ancestors
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.release.csv_files import numeric
from crossfoot.release.shown import decimals_for
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_MOST_ACROSS = 16
OVERALL, SHOWN = "Overall", "#shown"


@dataclass(frozen=True)
class Column:
    """`cells` has a row for each row of the stub: the printed figure under SHOWN, its `se` and its `flag`."""

    heading: str
    cells: pd.DataFrame
    is_percent: bool
    error_decimals: int

    def error(self, text: str) -> str:
        """A standard error of this column, for display."""
        return f"{float(text) * (100 if self.is_percent else 1):,.{self.error_decimals}f}" if text else ""


def grouped(shown: str) -> str:
    """With marks between the thousands, and never through a float."""
    whole, point, fraction = shown.removeprefix("-").partition(".")
    return f"{'-' * shown.startswith('-')}{int(whole):,}{point}{fraction}" if shown else ""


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
        return panels(spec, table.model_copy(update={"by": [OVERALL]}), cells.assign(**{OVERALL: TOTAL}))
    last, figures = table.by[-1], cells[[table.shown_column, "se", "flag"]].set_axis([SHOWN, "se", "flag"], axis=1)
    parts = {statistic: (cells["statistic"] == statistic.text).to_numpy() for statistic in table.parsed}
    is_nested = any(last in ancestors(name, spec.within) or name in ancestors(last, spec.within) for name in table.by)
    (places, levels), errors, first = pd.factorize(cells[last]), numeric(cells["se"]), next(iter(parts.values()))

    def columns(statistic: Statistic, pieces: dict[str, BoolArray]) -> list[Column]:
        decimals = decimals_for(errors[parts[statistic]] * (100 if statistic.is_percent else 1), digits=2)
        return [
            Column(heading, figures[rows].reset_index(drop=True), statistic.is_percent, decimals)
            for heading, rows in pieces.items()
        ]

    def stub(rows: BoolArray, names: list[str]) -> pd.DataFrame:
        return cells.loc[rows, names].reset_index(drop=True).set_axis(list(map(spec.label, names)), axis=1)

    if len(table.by) == 1 or is_nested or len(levels) > _MOST_ACROSS:
        every = [one for s, rows in parts.items() for one in columns(s, {statistic_in_words(spec, table, s): rows})]
        return [Panel("", stub(first, table.by), "", every)]
    return [
        Panel(
            statistic_in_words(spec, table, statistic),
            stub(rows & (places == 0), table.by[:-1]),
            spec.label(last),
            columns(statistic, {level: rows & (places == place) for place, level in enumerate(levels)}),
        )
        for statistic, rows in parts.items()
    ]
