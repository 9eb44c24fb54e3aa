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
from crossfoot.schemas.spec import Spec
from crossfoot.tasks import impute, ingest, validate
from crossfoot.tasks.calibrate import weighting_reads
from crossfoot.tasks.calibrate.results import posed_survey
from crossfoot.tasks.impute import variable_reads
from crossfoot.tasks.impute.results import records_of


def controls_template(spec: Spec, margins: Sequence[Sequence[str]]) -> pd.DataFrame:
    """The totals are by the weights that calibration would start from. The survey's warehouse is not touched."""
    for by in margins:
        refuse_bad_classifiers(by, [parse_statistic("count")], spec.within)
        for name in set(by) - set(spec.columns.categories):
            raise SpecError(f'--by: "{name}" is not a category of the spec.{suggestion(name, spec.columns.categories)}')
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
            reads += variable_reads(spec, [name for by in margins for name in by])
            view = View(spec, run.warehouse, reads)
            weights, parts = posed_survey(view).weights, []
            for by in margins:
                records = records_of(view, by)
                layout = lay_out(records, by, spec.within, weights > 0)
                cells = (
                    layout.frame()
                    .astype("str")
                    .assign(current=layout.place(records, weights > 0).by_cell(weights).round(3))
                )
                parts.append(cells[(cells[list(by)] != TOTAL).all(axis=1)])
    rows = pd.concat(parts, ignore_index=True)
    return rows.drop(columns="current").assign(total=np.nan, current=rows["current"])
