"""The stage `tabulate`: each table's cells, with estimates and variances. A table is redone only if it must be."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.errors import CrossfootError, SpecError, counted, listing
from crossfoot.methods.calibration import weight_groups
from crossfoot.methods.exact import decimals_of
from crossfoot.methods.replicates import Replicates
from crossfoot.methods.rounding import Rounding
from crossfoot.methods.survey import Survey
from crossfoot.methods.tables import tabulate
from crossfoot.methods.vocabulary import VARIANCE_COLUMNS
from crossfoot.schemas.records import CELLS, handed_on
from crossfoot.schemas.sections import Table
from crossfoot.tasks.context import Context, Report, View
from crossfoot.tasks.loading import WHERE, as_arrow, records_of, reinterview_of, stored, survey_of
from crossfoot.tasks.stages import Situation, cells_table, table_columns, table_reads, weighting_columns

_LIKE_AN_ID = 10_000  # levels, if they are also half as many as the records


def run(context: Context) -> Report:
    spec, now = context.spec, Situation(context.spec, context.warehouse, context.folders)
    reads = {table.name: table_reads(now, table) for table in spec.tables}
    notes = {name: context.reuse(cells_table(name), reads[name]) for name in reads}
    stale = [name for name in notes if notes[name] is None]
    for name, cells in zip(stale, context.spread(context.view, _cells, [(name, stale) for name in stale]), strict=True):
        context.write(cells_table(name), [cells])
        notes[name] = _note(cells.select(["statistic", "n", *VARIANCE_COLUMNS]).to_pandas())
        context.remember(cells_table(name), reads[name], notes[name])

    def total(key: str) -> Any:
        return sum(note[key] for note in notes.values())

    summary = f"{counted(len(notes), 'table')}, {counted(total('cells'), 'cell')}"
    if spec.integer_weights.method != "none" and total("varying"):
        summary += f"; rounding is {total('rounding') / total('varying'):.1%} of the variance in the average cell"
    warnings = []
    if not spec.disclosure and total("small"):
        where = listing([name for name, note in notes.items() if note["small"]])
        warnings.append(
            f"{counted(total('small'), 'published figure')} in {where} rest on one or two records. "
            "[disclosure] would hide them."
        )
    return Report(summary, warnings)


def _note(cells: pd.DataFrame) -> dict[str, float]:
    variances = cells[list(VARIANCE_COLUMNS)].sum(axis=1)
    return {
        "cells": len(cells) // cells["statistic"].nunique(),
        "small": int(cells["n"].between(1, 2).sum()),
        "varying": int((variances > 0).sum()),
        "rounding": float((cells["var_rounding"] / variances).sum()),
    }


def weighted_survey(view: View) -> Survey:
    """The survey as `calibrate` and `round` left it."""
    spec, weights = view.spec, stored(view, "weights", "calibrated_weight")
    survey, rounding, replicates = survey_of(view, weights), None, None
    if spec.integer_weights.method != "none":
        fractions = weights % 1 * (np.abs(weights - np.rint(weights)) > 1e-8)
        variances = fractions * (1 - fractions) if spec.integer_weights.method == "independent" else None
        groups = weight_groups(survey.same_weight, weights)
        rounding = Rounding(stored(view, "integer_weights", "integer_weight"), variances, groups)
    if settings := spec.design.replicates:
        values = stored(view, "replicates", "weight").reshape(-1, len(weights))
        replicates = Replicates(values, stored(view, "replicate_scales", "scale"), bool(settings.columns))
    return replace(survey, rounding=rounding, replicates=replicates)


def decimals_for(view: View, table: Table, records: pd.DataFrame) -> dict[str, int]:
    """The decimals of each variable that the table adds up: as declared, or as many as all its values have."""
    decimals = {}
    for name in (statistic.variables[0] for statistic in table.parsed if statistic.kind == "total"):
        variable = view.spec.columns.variables[name]
        if (key := f"decimals.{name}") not in view.memo:
            view.memo[key] = decimals_of(records[name].to_numpy()) if variable.decimals is None else variable.decimals
        decimals[name] = view.memo[key]
    return decimals


def _cells(view: View, argument: tuple[str, list[str]]) -> pa.Table:
    """One table. What it shares with the others that are to be made is prepared once."""
    spec, (name, batch) = view.spec, argument
    tables = {table.name: table for table in spec.tables}
    if "survey" not in view.memo:
        survey = view.memo["survey"] = weighted_survey(view)
        names = [column for other in batch for column in table_columns(spec, tables[other])]
        conditions = [where for other in batch if (where := tables[other].where)]
        view.memo["reinterview"] = reinterview_of(
            view, survey, [*names, *weighting_columns(spec, view.warehouse)], conditions
        )
    table = tables[name]
    records = records_of(view, table_columns(spec, table), [table.where])
    try:
        for column in table.by:
            if len(records[column].cat.categories) > max(_LIKE_AN_ID, len(records) / 2):
                raise SpecError(
                    f"{column} has a level for almost every record, as an id does",
                    remedy="Tabulate by a coarser variable.",
                )
        cells = tabulate(
            records,
            view.memo["survey"],
            by=table.by,
            statistics=table.statistics,
            where=table.where and WHERE + table.where,
            within=spec.within,
            decimals=decimals_for(view, table, records),
            reinterview=view.memo["reinterview"],
            **spec.quality.model_dump(),
        )
    except CrossfootError as error:
        raise error.within(f'Table "{name}"') from None
    return as_arrow(handed_on(CELLS, cells))
