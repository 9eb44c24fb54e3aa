"""A controls file to fill in, with today's weighted totals beside each row."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from crossfoot.engine.refusals import refusals_only
from crossfoot.engine.runner import Run
from crossfoot.engine.stage import Situation
from crossfoot.engine.view import View
from crossfoot.errors import SpecError, suggestion
from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.columns import refuse_bad_classifiers
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.schemas.households import of_persons
from crossfoot.schemas.spec import Spec
from crossfoot.tasks import impute, ingest, validate
from crossfoot.tasks.calibrate import weighting_reads
from crossfoot.tasks.calibrate.results import posed_survey
from crossfoot.tasks.impute import variable_reads
from crossfoot.tasks.impute.results import records_of


def controls_template(
    spec: Spec, margins: Sequence[Sequence[str]], across: str | None = None, *, shares: bool = False
) -> pd.DataFrame:
    """The totals are by the weights that calibration would start from. The survey's warehouse is not touched.

    With households, a margin whose classifiers are all theirs counts households, unless the totals are shares.
    """
    known = {name.rstrip(): name for name in spec.columns.categories if spec.columns.variables[name].type != "multiple"}
    for by in margins:
        refuse_bad_classifiers(by, [parse_statistic("count")], spec.within)
        for name in set(by) - set(known):
            raise SpecError(f'--by: "{name}" is not a category of the spec.{suggestion(name, known)}')
    if across and not any(across in by for by in margins):
        raise SpecError(f'--across: "{across}" is in no --by.')
    spec = spec.model_copy(update={"calibration": None, "coverage": None, "reinterview": None, "analyses": []})
    with (
        tempfile.TemporaryDirectory() as out,
        Run((ingest.STAGE, validate.STAGE, impute.STAGE), spec, Path(out)) as run,
    ):
        run.folders = replace(run.folders, problems_in=spec.folder)
        for stage in run.stages:
            run.execute(stage)
        with refusals_only(run.folders):
            reads = weighting_reads(Situation(spec, run.warehouse, run.folders))
            view = View(spec, run.warehouse, reads + variable_reads(spec, known.values()))
            parts = [_margin(view, [known[name] for name in by], shares=shares) for by in margins]
    rows = pd.concat(parts, ignore_index=True).rename(columns=str.rstrip)
    if across is None:
        return rows.drop(columns="current").assign(total=np.nan, current=rows["current"])
    stub, levels = list(rows.columns.difference([across, "current"], sort=False)), rows[across].fillna(TOTAL)
    wide = (
        rows.groupby([*stub, rows[across].isna().rename("#whole")], dropna=False, sort=False)["current"].sum().round(3)
    )
    return wide.reset_index().reindex(columns=[*stub, *levels.unique(), "current"])


def _margin(view: View, by: list[str], *, shares: bool) -> pd.DataFrame:
    spec, weights, unit = view.spec, posed_survey(view).weights, {}
    if spec.households and not shares and not of_persons(spec, spec.columns, by):
        weights = weights * records_of(view, [spec.unit_column])[spec.unit_column].notna().to_numpy()
        unit = {spec.unit_column: "household"}
    records = records_of(view, by)
    layout = lay_out(records, by, spec.within, weights > 0)
    totals = layout.place(records, weights > 0).by_cell(weights) * (100 / weights.sum() if shares else 1)
    cells = layout.frame().astype("str").assign(**unit, current=totals.round(3))
    return cells[(cells[by] != TOTAL).all(axis=1)]
