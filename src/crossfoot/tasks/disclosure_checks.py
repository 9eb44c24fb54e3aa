"""The audit of the suppression pattern, as it stands in the public files."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from crossfoot.methods.intrusion import exposed
from crossfoot.methods.vocabulary import FEWEST_FOR_QUANTILE, TOTAL
from crossfoot.reports.csv_files import numeric
from crossfoot.schemas.expectations import Check
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.context import View
from crossfoot.tasks.protect import linked_system
from crossfoot.tasks.table_checks import over_rows


def disclosure_checks(
    view: View, settings: Disclosure, internal: Mapping[str, pd.DataFrame], public: Mapping[str, pd.DataFrame]
) -> Iterator[Check]:
    """A cell counts as known if any figure that prints or implies it is shown."""
    tables = {table.name: table for table in view.spec.tables}
    if any(len(public[name]) != len(internal[name]) for name in tables):
        return  # the comparison of the public with the internal tables fails
    small = []
    for name, table in tables.items():
        quantiles = [statistic.text for statistic in table.parsed if statistic.kind == "quantile"]
        fewest = np.where(internal[name]["statistic"].isin(quantiles), FEWEST_FOR_QUANTILE, settings.min_contributors)
        counts = numeric(internal[name]["n"])
        small.append((table, public[name], (counts > 0) & (counts < fewest) & (public[name]["estimate"] != "")))
    yield over_rows("no figure that rests on too few records is shown", small)
    if not view.has("protected"):
        return

    revealing, parts = view.document("revealing"), []
    for measure, rows in view.table("protected").to_pandas().groupby("measure", sort=False):
        frames, shown = [], []
        for name in rows["table"].unique():
            figures = [
                (text, public[name][public[name]["statistic"] == text])
                for *key, text in revealing
                if key == [measure, name]
            ]
            frames.append(figures[0][1])
            shares = {statistic.text for statistic in tables[name].parsed if statistic.kind == "share"}
            shown.append(
                np.any([_known(cells, tables[name].by, is_share=text in shares) for text, cells in figures], axis=0)
            )
        names = rows["table"].unique()
        numbers, system = linked_system(
            view, rows, [frame[tables[name].by] for name, frame in zip(names, frames, strict=True)]
        )
        hidden = (np.bincount(numbers, np.concatenate(shown)) == 0) & system.occupied
        found = exposed(system.sums, hidden, system.room, system.sensitive, system.protection)[numbers]
        parts += [
            (tables[name], frame, found[(rows["table"] == name).to_numpy()])
            for name, frame in zip(names, frames, strict=True)
        ]
    yield over_rows("no sensitive cell can be narrowed down from what is shown", parts)


def _known(cells: pd.DataFrame, by: list[str], *, is_share: bool) -> np.ndarray:
    """The cells whose figure is shown. A share also gives away its denominator."""
    shown = cells["estimate"] != ""
    if is_share:
        in_row = shown.groupby([cells[name] for name in by[:-1]] or np.zeros(len(cells))).transform("any")
        shown |= in_row & (cells[by[-1]] == TOTAL)
    known: np.ndarray = shown.to_numpy()
    return known
