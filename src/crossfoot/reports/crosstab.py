"""A table as people read it: a stub down the side, and the last classifier or the statistics across."""

from dataclasses import dataclass

import pandas as pd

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
    """`cells` has the table's columns, with a row for each row of the stub, and the printed figure under SHOWN."""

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
    cells = cells.rename(columns={table.shown_column: SHOWN})
    last, parts = (table.by[-1], {statistic: cells[cells["statistic"] == statistic.text] for statistic in table.parsed})
    is_nested = any(last in ancestors(name, spec.within) or name in ancestors(last, spec.within) for name in table.by)
    levels = cells[last].unique()

    def columns(statistic: Statistic, pieces: dict[str, pd.DataFrame]) -> list[Column]:
        errors = numeric(parts[statistic]["se"]) * (100 if statistic.is_percent else 1)
        error_decimals = decimals_for(errors, digits=2)
        return [
            Column(heading, piece.reset_index(drop=True), statistic.is_percent, error_decimals)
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
