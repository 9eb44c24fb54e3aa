"""The survey with every step of its weighting."""

from dataclasses import replace

from crossfoot.engine.view import View
from crossfoot.methods.arrays import in_32_bits
from crossfoot.methods.rounding.result import Rounding
from crossfoot.methods.variance.replicates import Replicates
from crossfoot.methods.variance.survey import Survey
from crossfoot.methods.weighting.calibration import weight_groups
from crossfoot.tasks.calibrate import REPLICATE_SCALES, REPLICATES
from crossfoot.tasks.calibrate.results import calibrated_survey
from crossfoot.tasks.round import INTEGER_WEIGHTS


def weighted_survey(view: View) -> Survey:
    """The survey as `calibrate` and `round` left it."""
    survey, rounding, replicates = calibrated_survey(view), None, None
    if view.has(INTEGER_WEIGHTS):
        variances = view.array(INTEGER_WEIGHTS.variance) if view.has(INTEGER_WEIGHTS.variance) else None
        groups = weight_groups(survey.same_weight, survey.weights)
        rounding = Rounding(in_32_bits(view.array(INTEGER_WEIGHTS.weight)), variances, groups)
    if settings := view.spec.design.replicates:
        values = view.array(REPLICATES.weight).reshape(-1, len(survey.weights))
        replicates = Replicates(values, view.array(REPLICATE_SCALES.scale), bool(settings.columns))
    return replace(survey, rounding=rounding, replicates=replicates)
