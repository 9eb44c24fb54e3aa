"""The audit of the suppression pattern, as it stands in the public files."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.cells.linking import link
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.disclosure.intrusion import exposed
from crossfoot.methods.disclosure.systems import system_of
from crossfoot.release.csv_files import numeric
from crossfoot.release.table_checks import places_in
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Suite, at_least, between
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.protect import ASSESSED, REVEALED
from crossfoot.tasks.validate.results import parents_of


def disclosure_suites(
    view: View, settings: Disclosure, internal: Mapping[str, pd.DataFrame], public: Mapping[str, pd.DataFrame]
) -> Iterator[Suite]:
    """A cell counts as known if any figure that prints or implies it is shown."""
    tables = {table.name: table for table in view.spec.tables}
    if any(len(public[name]) != len(internal[name]) for name in tables):
        return  # the comparison of the public with the internal tables fails
    parts, frames = [(table, public[name]) for name, table in tables.items()], []
    for name, table in tables.items():
        needed = {statistic.text: statistic.fewest_records or settings.min_contributors for statistic in table.parsed}
        counts = numeric(internal[name]["n"])
        shown = counts.where((counts > 0) & (public[name]["estimate"] != ""))
        frames.append(pd.DataFrame({"records": shown, "fewest": internal[name]["statistic"].map(needed)}))
    claim = "no figure that rests on too few records is shown"
    yield Suite(
        "small cells", pd.concat(frames), at_least(claim, "records", "fewest", blank_passes=True), places_in(parts)
    )
    if view.has(ASSESSED):
        found = [
            part
            for measure, rows in view.table(ASSESSED).to_pandas().groupby("measure", sort=False)
            for part in _exposed(view, settings, measure, rows, public)
        ]
        frame = pd.DataFrame({"exposed": np.concatenate([part[2] for part in found]) * 1})
        claim = "no sensitive cell can be narrowed down from what is shown"
        yield Suite("hidden cells", frame, between(claim, "exposed", 0, 0), places_in([part[:2] for part in found]))


def _exposed(
    view: View, settings: Disclosure, measure: str, rows: pd.DataFrame, public: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[sections.Table, pd.DataFrame, BoolArray]]:
    """Each published table that holds a measure, with its rows for it and whether each is exposed."""
    tables, exposure = {table.name: table for table in view.spec.tables}, view.read(REVEALED)
    figures, frames, shown = {}, [], []
    for name in rows["table"].unique():
        if name not in tables:
            frames.append(pd.DataFrame(exposure.unpublished[name]))
            shown.append(np.zeros(len(frames[-1]), dtype=bool))
            continue
        statistics = [s for s in tables[name].parsed if (measure, name, s.text) in exposure.revealing]
        cells = {s: public[name][public[name]["statistic"] == s.text] for s in statistics}
        figures[name] = cells[statistics[0]]
        frames.append(figures[name][tables[name].by])
        shown.append(np.any([_known(cells[s], tables[name].by, is_across=s.is_across) for s in statistics], axis=0))
    links = link(frames, view.spec.within, parents_of(view))
    system = system_of(links, rows, settings.min_contributors)
    hidden = (np.bincount(links.cells, np.concatenate(shown), len(system.values)) == 0) & system.occupied
    found = exposed(system.sums, hidden, system.room, system.sensitive, system.protection)
    # The total of several sensitive cells is in no table, so its exposure is laid at each of them.
    unions = system.sums[system.sums.shape[0] - len(found) + links.count :]
    found |= unions.T @ found[links.count :].astype(np.float64) > 0
    yield from (
        (tables[name], part, found[links.cells][(rows["table"] == name).to_numpy()]) for name, part in figures.items()
    )


def _known(cells: pd.DataFrame, by: list[str], *, is_across: bool) -> BoolArray:
    """The cells whose figure is shown. A share also gives away its denominator."""
    shown = cells["estimate"] != ""
    if is_across:
        in_row = shown.groupby([cells[name] for name in by[:-1]] or np.zeros(len(cells))).transform("any")
        shown |= in_row & (cells[by[-1]] == TOTAL)
    known: BoolArray = shown.to_numpy()
    return known
