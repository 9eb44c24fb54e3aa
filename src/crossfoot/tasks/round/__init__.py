"""The stage `round`: calibrated weights into integer weights."""

import numpy as np

from crossfoot.engine.handovers import Declared, Document, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.errors import SpecError
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import InputFile
from crossfoot.tasks.calibrate import WEIGHTS, weighting_reads

_NAME = "round"
ROUNDED_FIT_TITLE = "Control fit after rounding"


class IntegerWeights(Table):
    """A row for each record. `variance` is that of its own draw, if the draws were independent."""

    weight = Declared("integer_weight", np.int64)
    variance = Declared("variance", np.float64, is_optional=True)


class IntegerFit(Table):
    """A row for each control."""

    total = Declared("integer", np.float64)


INTEGER_WEIGHTS = IntegerWeights("integer_weights", _NAME)
INTEGER_FIT = IntegerFit("integer_fit", _NAME)
# The earlier release's weights, if they were kept where possible.
REVISED_FROM = Document("revised_from", _NAME, InputFile)


def _reads(now: Situation) -> Reads:
    spec, earlier = now.spec, now.spec.integer_weights.revise_from
    previous = (ReleaseFiles(now.folders.release(earlier)).weights,) if earlier else ()
    if previous and not previous[0].exists():
        raise SpecError(
            f"integer_weights: revise_from names release {earlier}, which is not in {now.folders.releases}",
            remedy="Name an earlier release in the same --out folder, or leave revise_from out.",
        )
    return weighting_reads(now) + Reads(
        {"integer_weights": spec.integer_weights, "seed": spec.seed, "id": bool(spec.census.id)}, (WEIGHTS,), previous
    )


STAGE = Stage(_NAME, "integer weights", f"{__name__}.work", _reads)
