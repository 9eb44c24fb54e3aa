"""The columns of a table, and the names that they keep from its classifiers. Light enough for the spec to import."""

from collections.abc import Mapping, Sequence

from crossfoot.errors import SpecError
from crossfoot.methods.tables.sources import SOURCES
from crossfoot.methods.tables.statistics.statistic import Statistic

PUBLIC_COLUMNS = ("statistic", "estimate", "se", "cv", "ci_low", "ci_high", "flag")
VARIANCE_COLUMNS = tuple(source.column for source in SOURCES)
# A column that is new goes last, so that the others keep their places.
INTERNAL_COLUMNS = (
    *PUBLIC_COLUMNS,
    "n",
    "df",
    "estimate_unrounded",
    *VARIANCE_COLUMNS[:3],
    "deff",
    *VARIANCE_COLUMNS[3:5],
    "imputed_share",
    *VARIANCE_COLUMNS[5:],
)
EXACT = "estimate_text"
_OF_CONTROLS = ("variable", "total", "tolerance", "base", "calibrated", "integer", "current", "note")
RESERVED_NAMES = (*INTERNAL_COLUMNS, EXACT, *_OF_CONTROLS)


def refuse_bad_classifiers(by: Sequence[str], statistics: Sequence[Statistic], within: Mapping[str, str]) -> None:
    if not statistics:
        raise SpecError("A table needs at least one statistic.")
    if len(set(by)) < len(by) or len({statistic.text for statistic in statistics}) < len(statistics):
        raise SpecError("A table names a classifier or a statistic twice.")
    for name in by:
        if name.casefold() in RESERVED_NAMES:
            raise SpecError(
                f'A classifier cannot be named "{name}", which is a column of the tables or the controls.',
                remedy=f'Give the variable another name, with column = "{name}".',
            )
    for statistic in statistics:
        statistic.refuse_unfit(by, within)
