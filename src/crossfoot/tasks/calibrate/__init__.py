"""The stage `calibrate`: base weights, adjusted for nonresponse and calibrated; and the same for replicates."""

import numpy as np

from crossfoot.engine.handovers import Declared, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.impute import variable_reads
from crossfoot.tasks.validate import (
    CONTROL_PLACES,
    CONTROLLED,
    CONTROLS,
    COVERAGE_DEVIATIONS,
    COVERAGE_RATES,
    RECORDS,
    REPLICATE_NAMES,
    joint_probabilities,
)

_NAME = "calibrate"
FIT_TITLE = "Control fit"


class Weights(Table):
    """A row for each record."""

    base = Declared("base_weight", np.float64)
    adjusted = Declared("adjusted_weight", np.float64, is_optional=True)
    calibrated = Declared("calibrated_weight", np.float64)


class ControlFit(Table):
    """A row for each control, with the total that each set of weights gives."""

    base = Declared("base", np.float64)
    calibrated = Declared("calibrated", np.float64)


class ReplicateWeights(Table):
    """A row for each record in each replicate, one replicate after the other."""

    weight = Declared("weight", np.float64)


class ReplicateScales(Table):
    replicate = Declared("replicate", np.int64)
    scale = Declared("scale", np.float64)


WEIGHTS = Weights("weights", _NAME)
CONTROL_FIT = ControlFit("control_fit", _NAME)
REPLICATES = ReplicateWeights("replicates", _NAME)
REPLICATE_SCALES = ReplicateScales("replicate_scales", _NAME)


def weighting_columns(spec: Spec, warehouse: Warehouse) -> list[str]:
    """The variables behind the design, the nonresponse classes and the controls."""
    design = spec.design
    names = [*([design.weight] if design.weight else []), *design.strata, *design.clusters, *design.population_size]
    names += [*design.same_weight, *(spec.nonresponse.classes if spec.nonresponse else ())]
    controlled = (CONTROLLED.stored_in(warehouse) or []) if spec.calibration else []
    return list(dict.fromkeys([*names, *(name for name in controlled if name in spec.columns.variables)]))


def weighting_reads(now: Situation) -> Reads:
    """All that it takes to set up the design and the calibration again."""
    spec = now.spec
    responded = spec.columns.used_by(spec.respondents)
    settings = {
        "design": [spec.design.model_dump(exclude={"joint_probabilities", "replicates"}), spec.design.is_census],
        "nonresponse": spec.nonresponse,
        "calibration": spec.calibration and spec.calibration.model_dump(exclude={"controls"}),
    }
    columns = variable_reads(spec, [*weighting_columns(spec, now.warehouse), *responded])
    handovers = RECORDS.id, CONTROLS, CONTROLLED, COVERAGE_RATES, COVERAGE_DEVIATIONS, joint_probabilities("pairs")
    return Reads(settings, handovers, for_messages=(CONTROL_PLACES,)) + columns


def _reads(now: Situation) -> Reads:
    replicates = now.spec.design.replicates
    supplied = map(RECORDS.replicate, REPLICATE_NAMES.stored_in(now.warehouse) or [])
    settings: dict[str, object] = {"replicates": replicates and replicates.model_dump(exclude={"export"})}
    settings |= {"seed": now.spec.seed} if replicates else {}
    settings |= {"rounded": now.spec.integer_weights.method != "none"} if now.spec.calibration else {}
    return weighting_reads(now) + Reads(settings, (REPLICATE_NAMES, *supplied))


STAGE = Stage(_NAME, "calibrated weights and replicates", f"{__name__}.work", _reads)
