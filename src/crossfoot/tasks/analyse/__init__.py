"""The stage `analyse`: the spec's `[[analyses]]`, on the validated records."""

import numpy as np

from crossfoot.engine.handovers import Declared, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.schemas.analyses import PanelRegression
from crossfoot.tasks.impute import variable_reads
from crossfoot.tasks.validate import RECORDS, joint_probabilities

_NAME = "analyse"
ANALYSES_TITLE = "Analyses"


class Analyses(Table):
    """The frames of all the analyses, one after the other."""

    analysis = Declared("analysis", np.str_)
    estimate = Declared("estimate", np.float64)


ANALYSES = Analyses("analyses", _NAME)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    names = [name for analysis in spec.analyses for name in (*analysis.numeric, *analysis.groups)]
    pairs = [
        joint_probabilities(analysis.pairs_role) for analysis in spec.analyses if isinstance(analysis, PanelRegression)
    ]
    settings = {"analyses": spec.analyses, "seed": spec.seed, "quality": spec.quality, "design": spec.design}
    design = [*([spec.design.weight] if spec.design.weight else []), *spec.design.population_size]
    return Reads(settings | {"id": spec.census.id}, (RECORDS.id, *pairs)) + variable_reads(
        spec, [*names, *design], labelled=True
    )


STAGE = Stage(_NAME, "the analyses", f"{__name__}.work", _reads, lambda spec: spec.analyses)
