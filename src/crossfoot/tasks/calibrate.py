"""The stage `calibrate`: base weights, adjusted for nonresponse and calibrated; and the same for replicates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.errors import counted
from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.calibration import solve
from crossfoot.methods.replicates import Replicates, made_coefficients, make_replicates, supplied_coefficients
from crossfoot.methods.survey import Survey
from crossfoot.reports.figures import readable
from crossfoot.schemas.records import WEIGHTS, handed_on
from crossfoot.schemas.sections import ReplicateSettings
from crossfoot.tasks.context import Context, Report, View
from crossfoot.tasks.control_fit import fit_by_margin
from crossfoot.tasks.levels import natural_order
from crossfoot.tasks.loading import as_arrow, stored, survey_of
from crossfoot.tasks.stages import REPLICATE

_BATCH_WEIGHTS = 20_000_000
_BATCH_REPLICATES = 20
_SUSPECT_FACTOR = 2.5


def run(context: Context) -> Report:
    survey = survey_of(context.view)
    tables, warnings, settings = {}, _warnings(context, survey), context.spec.design.replicates
    summary = "no controls" + ("; adjusted for nonresponse" if survey.nonresponse else "")
    if survey.calibration:
        calibration = solve(survey.calibration)
        survey, controls = replace(survey, calibration=calibration), calibration.controls
        fit = {"base": controls.achieved(survey.design.weights), "calibrated": controls.achieved(survey.weights)}
        context.write("control_fit", [pa.table(fit)])
        tables["Control fit"] = fit_by_margin(controls, fit)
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
    context.write("weights", [as_arrow(handed_on(WEIGHTS, pd.DataFrame(weights, copy=False)))])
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
        scales = _scales(context.view, survey, settings)
        count = len(scales)
        context.write("replicate_scales", [pa.table({"replicate": np.arange(1, count + 1), "scale": scales})])
        step = int(np.clip(_BATCH_WEIGHTS // len(survey.weights), 1, _BATCH_REPLICATES))
        context.write(
            "replicates",
            context.spread(context.view, _replicates, [(first, first + step) for first in range(0, count, step)]),
        )
        summary += f"; {counted(count, 'replicate')}"
    return Report(summary, warnings, tables)


def _described(title: str, values: FloatArray) -> dict[str, Any]:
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


def _supplied_columns(view: View) -> list[str]:
    """In the order of their numbers, which is the order of a `scale` list."""
    return sorted(
        (key.removeprefix("units.") for key in view.reads.contents if key.startswith(f"units.{REPLICATE}")),
        key=natural_order,
    )


def _scales(view: View, survey: Survey, settings: ReplicateSettings) -> FloatArray:
    if not settings.columns:
        return made_coefficients(survey.design, settings.method, settings.count)
    return supplied_coefficients(settings.method, len(_supplied_columns(view)), settings.rho, settings.scale)


def _replicates(view: View, span: tuple[int, int]) -> pa.Table:
    """A batch of replicates, weighted afresh, one after the other in a single column."""
    survey, settings, only = survey_of(view), view.spec.design.replicates, slice(*span)
    if settings and settings.method in ("jackknife", "bootstrap") and not settings.columns:
        base = make_replicates(
            survey.design, method=settings.method, count=settings.count, seed=view.spec.seed, only=only
        )
    else:
        base = Replicates(
            np.array([stored(view, "units", name) for name in _supplied_columns(view)[only]]), np.zeros(0), True
        )
    return pa.table({"weight": survey.reweight(base, first=span[0] + 1).weights.ravel()})
