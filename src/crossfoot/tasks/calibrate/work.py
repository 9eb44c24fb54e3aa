"""Calibrating the weights, and saying how far they moved."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.errors import counted
from crossfoot.methods.arrays import FloatArray, alongside
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.variance.survey import Survey
from crossfoot.methods.weighting.calibration import solve
from crossfoot.methods.weighting.control_errors import error_factor
from crossfoot.reports.figures import readable
from crossfoot.schemas.results import FIT_WEIGHTS, checked
from crossfoot.tasks.calibrate import CONTROL_FIT, FIT_TITLE, WEIGHTS
from crossfoot.tasks.calibrate.control_fit import fit_by_margin
from crossfoot.tasks.calibrate.doubts import (
    check_for_shares,
    doubts_about_calibration,
    doubts_about_design,
    doubts_about_eligibility,
)
from crossfoot.tasks.calibrate.replicates import write_replicates
from crossfoot.tasks.calibrate.results import posed_survey
from crossfoot.tasks.calibrate.supplied import check_supplied
from crossfoot.tasks.validate import RECORDS


def run(context: Context) -> Report:
    context.progress("loading the design")
    with context.meanwhile(context.warehouse.count(RECORDS.key)):
        survey = posed_survey(context.view)
    tables, settings = {}, context.spec.design.replicates
    warnings = doubts_about_design(survey.design, settings) + doubts_about_eligibility(context.view)
    if settings and settings.columns:
        warnings += check_supplied(context.view, survey.design.weights, settings)
    summary = "no controls" + ("; adjusted for nonresponse" if survey.nonresponse else "")
    if survey.calibration:
        warnings += check_for_shares(context.spec, survey.calibration)
        context.progress("solving for the weights")
        calibration = solve(survey.calibration)
        error_factor(calibration.controls)  # so that standard errors which contradict each other stop the run here
        survey, controls = replace(survey, calibration=calibration), calibration.controls
        fit = {
            "base": tidied(controls.achieved(survey.design.weights)),
            "calibrated": tidied(controls.achieved(survey.weights)),
        }
        context.write_table(CONTROL_FIT, [pa.table(fit)])
        tables[FIT_TITLE] = fit_by_margin(controls, fit)
        warnings += doubts_about_calibration(context.spec, calibration)
        summary = f"{counted(len(controls.totals), 'control')} met ({calibration.method})"

    context.progress("storing the weights")
    weights = {"base_weight": np.ascontiguousarray(survey.design.weights)}
    weights |= {"adjusted_weight": survey.nonresponse.weights} if survey.nonresponse else {}
    weights |= {"calibrated_weight": np.ascontiguousarray(survey.weights)}
    checked(FIT_WEIGHTS, pd.DataFrame(weights, copy=False))
    _, tables["Weights"] = alongside(
        len(survey.weights),
        partial(context.write_table, WEIGHTS, [pa.table(weights)]),
        partial(_all_described, survey, weights),
    )
    final = tables["Weights"][len(weights) - 1]
    summary += (
        f"; weights {readable(final['least'])} to {readable(final['greatest'])}, Kish {final['Kish design effect']:.3f}"
    )

    if settings:
        summary += f"; {counted(write_replicates(context, survey, settings), 'replicate')}"
    return Report(summary, warnings, tables)


def _all_described(survey: Survey, weights: Mapping[str, FloatArray]) -> list[Row]:
    rows = [_described(name.replace("_", " "), values) for name, values in weights.items()]
    if survey.calibration:
        start = survey.calibration.starting_weights
        factors = (survey.weights / start) if start.min() > 0 else survey.weights[start > 0] / start[start > 0]
        rows.append(_described("calibration factor", factors) | {"sum": None, "Kish design effect": None})
    return rows


def _described(title: str, values: FloatArray) -> Row:
    live = values if values.min() > 0 else values[values > 0]
    least, greatest = float(live.min()), float(live.max())
    return {
        "weight": title,
        "least": least,
        "median": _median(live) if least < greatest else least,
        "greatest": greatest,
        "sum": float(live.sum()),
        "zero": len(values) - len(live),
        "Kish design effect": float(len(live) * (live @ live) / live.sum() ** 2),
    }


def _median(values: FloatArray) -> float:
    """NumPy's own takes five times as long."""
    parted = np.partition(values, middle := len(values) // 2)
    return float(parted[middle] if len(values) % 2 else (parted[:middle].max() + parted[middle]) / 2)
