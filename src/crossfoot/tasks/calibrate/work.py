"""Calibrating the weights, and saying how far they moved."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.report import Report, Row
from crossfoot.errors import counted
from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.variance.survey import Survey
from crossfoot.methods.weighting.calibration import solve
from crossfoot.reports.figures import readable
from crossfoot.schemas.results import FIT_WEIGHTS, checked
from crossfoot.tasks.calibrate import CONTROL_FIT, FIT_TITLE, WEIGHTS
from crossfoot.tasks.calibrate.control_fit import fit_by_margin
from crossfoot.tasks.calibrate.replicates import write_replicates
from crossfoot.tasks.calibrate.results import posed_survey

_SUSPECT_FACTOR = 2.5


def run(context: Context) -> Report:
    survey = posed_survey(context.view)
    tables, warnings, settings = {}, _warnings(context, survey), context.spec.design.replicates
    summary = "no controls" + ("; adjusted for nonresponse" if survey.nonresponse else "")
    if survey.calibration:
        calibration = solve(survey.calibration)
        survey, controls = replace(survey, calibration=calibration), calibration.controls
        fit = {"base": controls.achieved(survey.design.weights), "calibrated": controls.achieved(survey.weights)}
        context.write_table(CONTROL_FIT, [pa.table(fit)])
        tables[FIT_TITLE] = fit_by_margin(controls, fit)
        before, after = calibration.starting_weights.sum(), calibration.weights.sum()
        if not 1 / _SUSPECT_FACTOR < after / before < _SUSPECT_FACTOR:
            warnings.append(
                f"Calibration took the sum of the weights from {before:,.0f} to {after:,.0f}. "
                "Are the controls in the right unit, and for the same population?"
            )
        summary = f"{counted(len(controls.totals), 'control')} met ({calibration.method})"

    weights = {"base_weight": survey.design.weights}
    weights |= {"adjusted_weight": survey.nonresponse.weights} if survey.nonresponse else {}
    weights |= {"calibrated_weight": survey.weights}
    context.write_table(WEIGHTS, [as_arrow(checked(FIT_WEIGHTS, pd.DataFrame(weights, copy=False)))])
    tables["Weights"] = [_described(name.replace("_", " "), values) for name, values in weights.items()]
    if survey.calibration:
        live = survey.calibration.starting_weights > 0
        factors = survey.weights[live] / survey.calibration.starting_weights[live]
        tables["Weights"].append(_described("calibration factor", factors) | {"sum": None, "Kish design effect": None})
    final = tables["Weights"][len(weights) - 1]
    summary += (
        f"; weights {readable(final['least'])} to {readable(final['greatest'])}, Kish {final['Kish design effect']:.3f}"
    )

    if settings:
        summary += f"; {counted(write_replicates(context, survey, settings), 'replicate')}"
    return Report(summary, warnings, tables)


def _described(title: str, values: FloatArray) -> Row:
    live = values[values > 0]
    return {
        "weight": title,
        "least": float(live.min()),
        "median": float(np.median(live)),
        "greatest": float(live.max()),
        "sum": float(live.sum()),
        "zero": len(values) - len(live),
        "Kish design effect": float(len(live) * (live @ live) / live.sum() ** 2),
    }


def _warnings(context: Context, survey: Survey) -> list[str]:
    design, settings, warnings = survey.design, context.spec.design.replicates, []
    if settings and not settings.columns and len(design.draws) > 1:
        warnings.append(
            "Replicates made here see only the first stage, so the variance of the later stages is left out."
        )
    lonely = sum(int(draw.lonely.sum()) for draw in design.draws)
    if lonely and not design.is_census and design.pairs is None and not (settings and settings.columns):
        warnings.append(
            f'{counted(lonely, "stratum", "strata")} with one unit: treated by lonely_psu = "{design.lonely_psu}".'
        )
    return warnings
