"""Each replicate, supplied or made here, adjusted and calibrated as the full sample was."""

import numpy as np
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.view import View
from crossfoot.errors import CrossfootError
from crossfoot.methods.variance.replicates import Replicates, made_coefficients, make_replicates, supplied_coefficients
from crossfoot.methods.variance.survey import Survey
from crossfoot.schemas.sections import ReplicateSettings
from crossfoot.tasks.calibrate import REPLICATE_SCALES, REPLICATES
from crossfoot.tasks.calibrate.results import posed_survey
from crossfoot.tasks.calibrate.supplied import supplied_weights
from crossfoot.tasks.validate import REPLICATE_NAMES

_BATCH_WEIGHTS = 20_000_000
_BATCH_REPLICATES = 20


def write_replicates(context: Context, survey: Survey, settings: ReplicateSettings) -> int:
    """Returns how many there are."""
    view = context.view
    if settings.columns:
        scales = supplied_coefficients(settings.method, len(view.read(REPLICATE_NAMES)), settings.rho, settings.scale)
    else:
        scales = made_coefficients(survey.design, settings.method, settings.count)
    count = len(scales)
    context.write_table(REPLICATE_SCALES, [pa.table({"replicate": np.arange(1, count + 1), "scale": scales})])
    step = int(np.clip(_BATCH_WEIGHTS // len(survey.weights), 1, _BATCH_REPLICATES))
    spans = [(first, first + step) for first in range(0, count, step)]
    steps = [f"replicate {first + 1} of {count}" for first, _ in spans]
    context.write_table(REPLICATES, context.naming(steps, context.spread(view, _batch, spans)))
    return count


def _batch(view: View, span: tuple[int, int]) -> pa.Table:
    """A batch of replicates, weighted afresh, one after the other in a single column."""
    survey, settings, only = posed_survey(view), view.spec.design.replicates, slice(*span)
    if settings is None:
        raise CrossfootError("Replicates were asked for without their settings")
    if settings.method in ("jackknife", "bootstrap") and not settings.columns:
        base = make_replicates(
            survey.design, method=settings.method, count=settings.count, seed=view.spec.seed, only=only
        )
    else:
        columns = [
            supplied_weights(view, name, survey.design.weights, settings) for name in view.read(REPLICATE_NAMES)[only]
        ]
        base = Replicates(np.array(columns), np.zeros(0), True)
    return pa.table({"weight": survey.reweight(base, first=span[0] + 1).weights.ravel()})
