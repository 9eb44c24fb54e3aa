"""The stage `protect`: which figures to hide, over all the release's tables together.

Each count or total that a statistic prints or implies is a system of its own, shared by the tables with
the same filter. A figure is hidden if it rests on a cell that is hidden in any of its systems.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from crossfoot.errors import counted, listing
from crossfoot.methods.arrays import BoolArray, IntArray, Matrix, first_members, indicator
from crossfoot.methods.cell_values import selection
from crossfoot.methods.design import groups_of
from crossfoot.methods.exact import in_last_place
from crossfoot.methods.layout import Layout, lay_out
from crossfoot.methods.linking import link
from crossfoot.methods.quantities import Placement
from crossfoot.methods.sensitivity import assess
from crossfoot.methods.suppression import System, suppress
from crossfoot.methods.vocabulary import FEWEST_FOR_QUANTILE, Statistic
from crossfoot.schemas.sections import Disclosure, Table
from crossfoot.tasks.context import Context, Report, View
from crossfoot.tasks.loading import WHERE, as_arrow, records_of, stored
from crossfoot.tasks.stages import table_columns


class Measure(NamedTuple):
    """The total of a variable (None: a count) over the records that pass a filter and have some values known."""

    where: str | None
    variable: str | None
    known: tuple[str, ...]

    def __str__(self) -> str:
        conditions = [
            *filter(None, [self.where]),
            *(f"{name} is known" for name in self.known if name != self.variable),
        ]
        return (f"total({self.variable})" if self.variable else "count") + (
            f" where {' and '.join(conditions)}" if conditions else ""
        )


@dataclass(frozen=True)
class _Placed:
    table: Table
    records: pd.DataFrame
    layout: Layout
    placement: Placement

    def measures(self, statistic: Statistic) -> tuple[list[Measure], list[Measure]]:
        """What a statistic prints or implies, and what else it could give away if that is published too."""
        where = self.table.where

        def known(*names: str) -> tuple[str, ...]:
            return tuple(sorted({name for name in names if self.records[name].hasnans}))

        totals = [Measure(where, name, known(*statistic.variables)) for name in statistic.variables]
        number = Measure(where, None, known(*statistic.variables))
        related = [
            number,
            Measure(where, None, ()),
            *(Measure(where, name, known(name)) for name in statistic.variables),
        ]
        match statistic.kind:
            case "count" | "share":
                return [number], []
            case "mean":
                return [*totals, number], related
            case "quantile":
                return [], related
        return totals, related[2:]


def run(context: Context) -> Report:
    view, spec = context.view, context.spec
    settings, live = spec.disclosure or Disclosure(), stored(view, "weights", "calibrated_weight") > 0
    placed = [_place(view, table, live) for table in spec.tables]
    holders: dict[Measure, dict[str, _Placed]] = defaultdict(dict)
    for one in placed:
        for measure in (measure for statistic in one.table.parsed for measure in one.measures(statistic)[0]):
            holders[measure][one.table.name] = one

    assessor = _Assessor(view, settings, live)
    hidden: dict[tuple[Measure, str], BoolArray] = {}
    cells, summary = [], []
    for measure in sorted(
        holders, key=lambda measure: (measure.variable is None and bool(measure.known), measure.variable is not None)
    ):
        members = list(holders[measure].values())
        rows = pd.concat([assessor.rows(one, measure) for one in members], ignore_index=True)
        already = np.concatenate([_hidden_for_any(hidden, one) for one in members])
        numbers, system = linked_system(view, rows, [one.layout.frame() for one in members])
        pattern = suppress(system, np.bincount(numbers, already) > 0)
        for one in members:
            hidden[measure, one.table.name] = pattern[numbers][(rows["table"] == one.table.name).to_numpy()]
        cells.append(rows.assign(measure=str(measure), hidden=pattern[numbers]))
        covers = int(np.count_nonzero(pattern & ~system.sensitive))
        summary.append(
            {
                "measure": str(measure),
                "cells": len(pattern),
                "sensitive": int(system.sensitive.sum()),
                "hidden to cover them": covers,
            }
        )

    figures, reveals = [], []
    for one in placed:
        for place, statistic in enumerate(one.table.parsed):
            blank = _blank(one, statistic, hidden, assessor)
            figures.append(
                pd.DataFrame({"table": one.table.name, "position": place * len(blank) + np.flatnonzero(blank)})
            )
            reveals += [[str(measure), one.table.name, statistic.text] for measure in one.measures(statistic)[0]]
    context.write("suppressed", [as_arrow(pd.concat(figures))])
    context.put("revealing", reveals)
    if cells:
        context.write("protected", [as_arrow(pd.concat(cells))])
    sensitive, covering = (sum(int(str(row[key])) for row in summary) for key in ("sensitive", "hidden to cover them"))
    text = (
        f"{counted(sensitive, 'sensitive cell')} and {covering:,} to cover them; "
        f"{counted(sum(map(len, figures)), 'figure')} hidden"
    )
    return Report(text, _warnings(list(holders)), {"Suppression": summary})


def _place(view: View, table: Table, live: BoolArray) -> _Placed:
    records = records_of(view, table_columns(view.spec, table), [table.where])
    selected = selection(records, table.where and WHERE + table.where) & live
    layout = lay_out(records, table.by, view.spec.within, selected)
    return _Placed(table, records, layout, layout.place(records, selected))


class _Assessor:
    def __init__(self, view: View, settings: Disclosure, live: BoolArray) -> None:
        self.view, self.live, self.rules = view, live, settings.model_dump(exclude={"contributor"})
        rounded = view.has("integer_weights")
        self.weights = (
            stored(view, "integer_weights", "integer_weight")
            if rounded
            else stored(view, "weights", "calibrated_weight")
        )
        self.groups = (
            groups_of(records_of(view, settings.contributor), settings.contributor) if settings.contributor else None
        )

    def rows(self, one: _Placed, measure: Measure) -> pd.DataFrame:
        """A row for each cell of the table. A reader knows that a hidden count is at least 1, and no total negative."""
        known = self.live & one.records[list(measure.known)].notna().all(axis=1).to_numpy()
        magnitudes = None
        if measure.variable:
            magnitudes = np.nan_to_num(one.records[measure.variable].to_numpy())
            if (decimals := self.view.spec.columns.variables[measure.variable].decimals) is not None:
                magnitudes = in_last_place(magnitudes, decimals) / 10**decimals
        found = assess(one.placement, known, self.weights, magnitudes, self.groups, **self.rules)
        floor = 1 if magnitudes is None else 0 if magnitudes.min() >= 0 else -np.inf
        room = np.maximum(found.values - floor, 0)
        return pd.DataFrame({"table": one.table.name, "cell": np.arange(len(room)), "room": room, **vars(found)})


def linked_system(view: View, rows: pd.DataFrame, frames: list[pd.DataFrame]) -> tuple[IntArray, System]:
    """The assessed rows of some tables, whose classifiers are in `frames`, as one system; and each row's cell in it."""
    within = view.spec.within
    links = link(frames, within, {name: view.document(f"parents.{name}") for name in within})
    sums: Matrix = links.sums @ indicator(links.cells)
    sums.eliminate_zeros()
    own = {name: values.to_numpy() for name, values in rows.iloc[first_members(links.cells)].items()}
    return links.cells, System(
        sums, own["values"], own["room"], own["contributors"] > 0, own["sensitive"], own["protection"]
    )


def _hidden_for_any(hidden: dict[tuple[Measure, str], BoolArray], one: _Placed) -> BoolArray:
    patterns = [pattern for (_, table), pattern in hidden.items() if table == one.table.name]
    found: BoolArray = np.any([np.zeros(len(one.layout), dtype=bool), *patterns], axis=0)
    return found


def _blank(
    one: _Placed, statistic: Statistic, hidden: dict[tuple[Measure, str], BoolArray], assessor: _Assessor
) -> BoolArray:
    own, related = one.measures(statistic)
    blank = _hidden_for_any({key: pattern for key, pattern in hidden.items() if key[0] in (*own, *related)}, one)
    if statistic.kind == "share":
        blank |= blank[one.layout.across_last()]
    if statistic.kind == "quantile":
        fewest = max(FEWEST_FOR_QUANTILE, assessor.rules["min_contributors"])
        blank |= assessor.rows(one, related[0])["contributors"].between(1, fewest - 1).to_numpy()
    return blank


def _warnings(measures: list[Measure]) -> list[str]:
    filters = defaultdict(set)
    for measure in measures:
        filters[f"total({measure.variable})" if measure.variable else "count"].add(measure.where)
    if shared := [name for name, wheres in filters.items() if len(wheres) > 1]:
        return [
            f"Tables with different filters publish the same measure ({listing(shared)}). "
            "Their difference is not protected."
        ]
    return []
