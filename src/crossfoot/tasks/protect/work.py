"""Finding a pattern for each measure, and the figures that rest on it.

Each count or total that a statistic prints or implies is a system of its own, shared by the tables with
the same filter. A figure is hidden if it rests on a cell that is hidden in any of its systems.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.report import Report, Row
from crossfoot.errors import counted, listing
from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.cells.measures import Measure
from crossfoot.methods.disclosure.exposure import Exposure
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.protect import ASSESSED, REVEALED, SUPPRESSED, Revealed
from crossfoot.tasks.protect.assessment import Assessor, Placed, place_records
from crossfoot.tasks.protect.patterns import Patterns


def run(context: Context) -> Report:
    view, spec = context.view, context.spec
    assessor = Assessor(view, spec.disclosure or Disclosure())
    placed = [one for table in spec.tables for one in place_records(view, table, assessor.live)]
    published = [(table.where, statistic) for table in spec.tables for statistic in table.parsed]
    exposure = Exposure(published, {name for one in placed for name, values in one.records.items() if values.hasnans})
    holders: dict[Measure, dict[str, Placed]] = defaultdict(dict)
    for one in placed:
        for measure in (
            measure for statistic in one.table.parsed for measure in exposure.revealed(one.table.where, statistic)
        ):
            holders[measure][one.name] = one
    patterns, rows = Patterns(view, placed), []
    # Plain counts first: the totals then find many of their cells hidden already.
    for measure in sorted(holders, key=lambda measure: (bool(measure.variable or measure.known), not measure.variable)):
        members = list(holders[measure].values())
        assessed = pd.concat([assessor.rows(one, measure) for one in members], ignore_index=True)
        patterns.find(measure, members, assessed, assessor.settings.min_contributors)
        rows.append(assessed.assign(measure=str(measure)))
    patterns.join_derived()

    figures, revealing = [], []
    for one in (one for one in placed if one.published):
        for place, statistic in enumerate(one.table.parsed):
            blank = _blank(one, statistic, exposure, patterns, assessor)
            figures.append(pd.DataFrame({"table": one.name, "position": place * len(blank) + np.flatnonzero(blank)}))
            revealing += [
                (str(measure), one.name, statistic.text) for measure in exposure.revealed(one.table.where, statistic)
            ]
    context.write_table(SUPPRESSED, [as_arrow(pd.concat(figures))])
    linking = {one.name: one.layout.frame().astype("str").to_dict("list") for one in placed if not one.published}
    context.write_document(REVEALED, Revealed(revealing, linking))
    if rows:
        context.write_table(ASSESSED, [as_arrow(pd.concat(rows))])
    summary: list[Row] = [{"measure": str(measure), **patterns.counts(measure)} for measure in patterns.hidden]
    sensitive, covering = (
        sum(patterns.counts(measure)[key] for measure in holders) for key in ("sensitive", "covering")
    )
    text = (
        f"{counted(sensitive, 'sensitive cell')} and {covering:,} to cover them; "
        f"{counted(sum(map(len, figures)), 'figure')} hidden"
    )
    return Report(text, _warnings(list(holders)), {"Suppression": summary})


def _blank(one: Placed, statistic: Statistic, exposure: Exposure, patterns: Patterns, assessor: Assessor) -> BoolArray:
    blank = patterns.in_table(one, exposure.resting_on(one.table.where, statistic))
    if statistic.fewest_records:
        fewest = max(statistic.fewest_records, assessor.settings.min_contributors)
        counts = assessor.rows(one, exposure.of(one.table.where).count(*statistic.variables))["contributors"]
        blank |= counts.between(1, fewest - 1).to_numpy()
    return blank | blank[statistic.bases(one.layout)]


def _warnings(measures: list[Measure]) -> list[str]:
    filters = defaultdict(set)
    for measure in measures:
        filters[str(Measure(None, measure.variable))].add(measure.where)
    if shared := [name for name, wheres in filters.items() if len(wheres) > 1]:
        return [
            f"Tables with different filters publish the same measure ({listing(shared)}). "
            "Their difference is not protected."
        ]
    return []
