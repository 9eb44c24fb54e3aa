"""Checks on the figures as they are printed, from the public CSV files alone."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.printing.controlled import REACHES
from crossfoot.release.checks.tables import places_in, suites_of_sums
from crossfoot.release.csv_files import numeric
from crossfoot.release.shown import rounded_systems, units_of
from crossfoot.release.systems import Parents
from crossfoot.schemas.expectations import Suite, near
from crossfoot.schemas.spec import Spec


def shown_suites(spec: Spec, public: Mapping[str, pd.DataFrame], parents: Parents) -> Iterator[Suite]:
    parts, frames, hundreds = [], [], []
    units = units_of(spec, public)
    for table in spec.tables:
        cells = public[table.name]
        for statistic in table.parsed:
            rows, unit = cells[cells["statistic"] == statistic.text], units.get((table.name, statistic.text))
            shown, due = (
                numeric(rows[table.shown_column]),
                numeric(rows["estimate"]) * (100 if statistic.is_percent else 1),
            )
            is_margin = (rows[table.by] == TOTAL).any(axis=1) & statistic.is_additive
            leeway = float(unit or 0) * np.where(is_margin, 1 + max(REACHES), 1) + 1e-15 * due.abs().fillna(0)
            is_blank = shown.isna() & due.isna()
            frames.append(
                pd.DataFrame({"shown": shown.mask(is_blank, 0), "due": due.mask(is_blank, 0), "leeway": leeway})
            )
            parts.append((table, rows))
            if statistic.is_across and table.by[-1] not in spec.select_all(table):
                inner = rows[table.by[-1]] != TOTAL
                groups = shown[inner].groupby(
                    [rows.loc[inner, name] for name in table.by[:-1]] or np.zeros(inner.sum())
                )
                whole = groups.transform("sum")[groups.transform("count") == groups.transform("size")]
                hundreds.append((table, rows.loc[whole.index].assign(estimate=whole)))
    if frames:
        frame, claim = pd.concat(frames, ignore_index=True), "each shown figure is its estimate, rounded"
        yield near("shown figures", claim, frame["shown"], frame["due"], frame["leeway"], places_in(parts))
    if hundreds:
        found = pd.concat([rows["estimate"] for _, rows in hundreds], ignore_index=True)
        yield near("shown shares", "the shown shares add up to 100", found, 0 * found + 100, 1e-7, places_in(hundreds))
    claims = {
        "shown margins": "the shown cells add up to their margins",
        "shown shared cells": "the tables show the same for the cells that they share",
    }
    systems = rounded_systems(spec, public, units)
    yield from suites_of_sums(spec, systems, parents, claims, lambda table: table.shown_column, is_exact=True)
