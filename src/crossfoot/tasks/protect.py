"""The stage `protect`: which figures to hide, over all the release's tables together.

Each count or total that a statistic prints or implies is a system of its own, shared by the tables with
the same filter. A figure is hidden if it rests on a cell that is hidden in any of its systems.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from crossfoot.errors import counted, listing
from crossfoot.methods.arrays import BoolArray, IntArray
from crossfoot.methods.cell_values import selection
from crossfoot.methods.design import groups_of
from crossfoot.methods.exact import to_decimals
from crossfoot.methods.layout import Layout, lay_out
from crossfoot.methods.linking import link
from crossfoot.methods.quantities import Placement
from crossfoot.methods.sensitivity import assess
from crossfoot.methods.suppression import suppress
from crossfoot.methods.systems import system_of
from crossfoot.methods.vocabulary import FEWEST_FOR_QUANTILE, MISSING, Statistic, ancestors
from crossfoot.schemas.sections import Disclosure, Table
from crossfoot.tasks.context import Context, Report, View
from crossfoot.tasks.exposure import Exposure, Measure
from crossfoot.tasks.loading import WHERE, as_arrow, parents_of, records_of, stored
from crossfoot.tasks.stages import table_columns


@dataclass(frozen=True)
class _Placed:
    """A table's records in its cells. One that is not `published` only links the others."""

    name: str
    table: Table
    records: pd.DataFrame
    layout: Layout
    placement: Placement
    published: bool


def run(context: Context) -> Report:
    view, spec = context.view, context.spec
    assessor = _Assessor(view, spec.disclosure or Disclosure())
    placed = [one for table in spec.tables for one in _place(view, table, assessor.live)]
    exposure = Exposure(spec.tables, {name for one in placed for name, values in one.records.items() if values.hasnans})
    holders: dict[Measure, dict[str, _Placed]] = defaultdict(dict)
    for one in placed:
        for measure in (
            measure for statistic in one.table.parsed for measure in exposure.revealed(one.table, statistic)
        ):
            holders[measure][one.name] = one
    patterns, rows = _Patterns(view, placed), []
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
                [str(measure), one.name, statistic.text] for measure in exposure.revealed(one.table, statistic)
            ]
    context.write("suppressed", [as_arrow(pd.concat(figures))])
    linking = {one.name: one.layout.frame().astype("str").to_dict("list") for one in placed if not one.published}
    context.put("exposure", {"revealing": revealing, "unpublished": linking})
    if rows:
        context.write("assessed", [as_arrow(pd.concat(rows))])
    summary = [{"measure": str(measure), **patterns.counts(measure)} for measure in patterns.hidden]
    sensitive, covering = (
        sum(patterns.counts(measure)[key] for measure in holders) for key in ("sensitive", "covering")
    )
    text = (
        f"{counted(sensitive, 'sensitive cell')} and {covering:,} to cover them; "
        f"{counted(sum(map(len, figures)), 'figure')} hidden"
    )
    return Report(text, _warnings(list(holders)), {"Suppression": summary})


def _place(view: View, table: Table, live: BoolArray) -> list[_Placed]:
    """The table; and, if records lack a nested level, the same within its parents, which says where they lie."""
    spec, by = view.spec, table.by
    shown = {name for other in spec.tables if other.where == table.where for name in other.by}
    above = {
        parent: name for name in by for parent in ancestors(name, spec.within) if parent in shown and parent not in by
    }
    records = records_of(view, [*table_columns(spec, table), *above], [table.where])
    selected = selection(records, table.where and WHERE + table.where) & live

    def placed(name: str, classifiers: list[str]) -> _Placed:
        layout = lay_out(records, classifiers, spec.within, selected)
        return _Placed(name, table, records, layout, layout.place(records, selected), name == table.name)

    own = placed(table.name, by)
    needed = [parent for parent, name in above.items() if (own.layout.frame()[name] == MISSING).any()]
    return [own, placed(f"{table.name} (within parents)", [*needed, *by])] if needed else [own]


class _Assessor:
    def __init__(self, view: View, settings: Disclosure) -> None:
        calibrated, names = stored(view, "weights", "calibrated_weight"), settings.contributor
        self.view, self.settings, self.live = view, settings, calibrated > 0
        self.weights = stored(view, "integer_weights", "integer_weight") if view.has("integer_weights") else calibrated
        self.groups = groups_of(records_of(view, names), names, self.live) if names else None

    def rows(self, one: _Placed, measure: Measure) -> pd.DataFrame:
        """A row for each cell. A reader knows that a hidden count is at least 1, and that no total is negative."""
        known, magnitudes = self.live & one.records[list(measure.known)].notna().all(axis=1).to_numpy(), None
        if measure.lacking:
            known &= one.records[measure.lacking].isna().to_numpy()
        if measure.variable:
            magnitudes = np.nan_to_num(one.records[measure.variable].to_numpy())
            magnitudes = to_decimals(magnitudes, self.view.spec.columns.variables[measure.variable].decimals)
        found = assess(
            one.placement,
            known,
            self.weights,
            magnitudes,
            self.groups,
            **self.settings.model_dump(exclude={"contributor"}),
        )
        floor = 1 if magnitudes is None else 0 if magnitudes.min() >= 0 else -np.inf
        room = np.maximum(found.values - floor, 0)
        return pd.DataFrame(
            {"table": one.name, "published": one.published, "is_count": magnitudes is None, "room": room, **vars(found)}
        )


class _Patterns:
    """The hidden cells of each measure, under one numbering of all the tables' cells."""

    def __init__(self, view: View, placed: list[_Placed]) -> None:
        self._spec, self._parents = view.spec, parents_of(view)
        links = link([one.layout.frame() for one in placed], view.spec.within, self._parents)
        parts = np.split(links.cells, np.cumsum([len(one.layout) for one in placed])[:-1])
        self._numbers: dict[str, IntArray] = {one.name: part for one, part in zip(placed, parts, strict=True)}
        self._nothing = np.zeros(links.count, dtype=bool)
        self._shown: dict[Measure, IntArray] = {}
        self._sensitive: dict[Measure, int] = {}
        self.hidden: dict[Measure, BoolArray] = {}

    def find(self, measure: Measure, members: list[_Placed], assessed: pd.DataFrame, fewest: int) -> None:
        links = link([one.layout.frame() for one in members], self._spec.within, self._parents)
        system, numbers = (
            system_of(links, assessed, fewest),
            np.concatenate([self._numbers[one.name] for one in members]),
        )
        already = self._union([other for other in self.hidden if other.where == measure.where])[numbers]
        pattern = suppress(system, np.bincount(links.cells, already, len(system.values)) > 0) & system.published
        self.hidden[measure] = np.bincount(numbers, pattern[links.cells], len(self._nothing)) > 0
        self._shown[measure] = np.unique(numbers[assessed["published"] & (assessed["contributors"] > 0)])
        self._sensitive[measure] = int(np.count_nonzero(system.sensitive & system.published))

    def join_derived(self) -> None:
        """An expression ties its result to its inputs, so their totals are hidden in the same cells."""
        columns = self._spec.columns
        totals = [measure for measure in self.hidden if measure.variable]
        families = {measure: {measure} for measure in totals}
        for one, other in combinations(totals, 2):
            roots = [columns.roots([str(measure.variable)]) for measure in (one, other)]
            if one.where == other.where and one.variable != other.variable and roots[0] & roots[1]:
                family = families[one] | families[other]
                families.update(dict.fromkeys(family, family))
        joined = {measure: self._union(list(family)) for measure, family in families.items()}
        for measure, pattern in joined.items():
            self.hidden[measure][self._shown[measure]] = pattern[self._shown[measure]]

    def _union(self, measures: list[Measure]) -> BoolArray:
        found: BoolArray = np.any([self._nothing, *(self.hidden[m] for m in measures if m in self.hidden)], axis=0)
        return found

    def in_table(self, one: _Placed, measures: list[Measure]) -> BoolArray:
        return self._union(measures)[self._numbers[one.name]]

    def counts(self, measure: Measure) -> dict[str, int]:
        sensitive = self._sensitive[measure]
        return {
            "occupied cells": len(self._shown[measure]),
            "sensitive": sensitive,
            "covering": int(self.hidden[measure].sum()) - sensitive,
        }


def _blank(
    one: _Placed, statistic: Statistic, exposure: Exposure, patterns: _Patterns, assessor: _Assessor
) -> BoolArray:
    if statistic.kind == "quantile":
        fewest = max(FEWEST_FOR_QUANTILE, assessor.settings.min_contributors)
        few = assessor.rows(one, exposure.records(one.table, statistic))["contributors"].between(1, fewest - 1)
        return np.where(few, True, patterns.in_table(one, exposure.related(one.table, statistic)))
    blank = patterns.in_table(one, exposure.revealed(one.table, statistic))
    return blank | blank[one.layout.across_last()] if statistic.kind == "share" else blank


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
