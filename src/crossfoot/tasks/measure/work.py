"""Comparing the two visits, and warning where the comparison is weak."""

import numpy as np
import pandas as pd

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow, plain_rows
from crossfoot.engine.report import Report, Row
from crossfoot.errors import CrossfootError, listing
from crossfoot.methods.reinterview.agreement import reinterview_measures
from crossfoot.methods.reinterview.matching import Reinterview
from crossfoot.methods.reinterview.measurement import LIKE_ZERO, measurement_variance
from crossfoot.tasks.calibrate.results import calibrated_survey
from crossfoot.tasks.measure import MEASUREMENT_VARIANCE, REINTERVIEW_MEASURES
from crossfoot.tasks.measure.results import reinterview_of

_SHIFT = 3.0  # standard errors; there may be many levels to look at
_MOST_ROWS = 200


def run(context: Context) -> Report:
    view, asked = context.view, context.spec.reinterview
    survey = calibrated_survey(view)
    reinterview = reinterview_of(view, survey, asked.variables if asked else (), reconciled=True)
    if reinterview is None:
        raise CrossfootError("measure ran without a reinterview")
    variances, measures = measurement_variance(reinterview), reinterview_measures(reinterview)
    context.write_table(MEASUREMENT_VARIANCE, [as_arrow(variances)])
    context.write_table(REINTERVIEW_MEASURES, [as_arrow(measures)])

    count = len(reinterview.second)
    usable = [len(reinterview.pairs([name]).rows) for name in reinterview.variables]
    pairs: list[Row] = [
        {"variable": name, "reinterviews": count, "matched": count, "usable pairs": n}
        for name, n in zip(reinterview.variables, usable, strict=True)
    ]
    # A level's name is somebody's answer, so only the numeric variables are reported outside the release.
    numeric = variances[variances["level"].isna()][
        ["variable", "method", "simple", "correlated", "correlated_se", "note"]
    ]
    tables = {"Reinterview pairs": pairs, "Measurement variance": plain_rows(numeric.head(_MOST_ROWS))}
    span = f"{min(usable):,}" + (f" to {max(usable):,}" if min(usable) < max(usable) else "")
    summary = f"{count:,} of {count:,} matched; {span} usable pairs; correlated part: {reinterview.correlated}"
    return Report(summary, _warnings(reinterview, variances, measures), tables)


def _warnings(reinterview: Reinterview, variances: pd.DataFrame, measures: pd.DataFrame) -> list[str]:
    warnings, estimator = [], reinterview.correlated
    if estimator == "none":
        warnings.append(
            "Standard errors count the simple response variance alone. Name an enumerator to add the correlated part."
        )
    chosen = variances[variances["in_tables"]]
    noisy = (chosen["note"] == LIKE_ZERO).groupby(chosen["variable"], sort=False).all()
    if noisy.any():
        warnings.append(f"The correlated variance ({estimator}) {LIKE_ZERO} for {listing(list(noisy.index[noisy]))}.")
    shifts = measures["mean_difference"].fillna(measures["net_difference_rate"]).astype(float)
    errors = measures["mean_difference_se"].fillna(measures["net_difference_rate_se"]).astype(float)
    if shifted := list(measures["variable"][np.abs(shifts) > _SHIFT * errors].unique()):
        warnings.append(
            f"The two visits differ on average for {listing(shifted)}. Such a shift inflates the correlated variance."
        )
    if thin := [name for name in reinterview.variables if estimator != "none" and reinterview.pairs([name]).unseen]:
        warnings.append(
            f"Some strata or clusters have fewer than two usable pairs for {listing(thin)}, "
            "so the correlated variance misses them."
        )
    return warnings
