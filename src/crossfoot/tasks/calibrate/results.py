"""The design, the controls and the calibration, as the objects that the methods take."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.engine.view import View, once_a_run
from crossfoot.methods.arrays import IntArray, Matrix, compact, first_members
from crossfoot.methods.groups import groups_of
from crossfoot.methods.variance.design import build_design
from crossfoot.methods.variance.survey import Survey
from crossfoot.methods.weighting.calibration import pose
from crossfoot.methods.weighting.controls import Controls, build_controls
from crossfoot.methods.weighting.dual_system import Coverage
from crossfoot.methods.weighting.nonresponse import adjust_for_nonresponse
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.calibrate import WEIGHTS, weighting_columns
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.validate import CONTROL_PLACES, COVERAGE_DEVIATIONS, COVERAGE_RATES, RECORDS, joint_probabilities
from crossfoot.tasks.validate.results import condition_column, controls_table


def weighting_records(view: View) -> pd.DataFrame:
    eligible = view.spec.nonresponse.eligible if view.spec.nonresponse else None
    return records_of(view, weighting_columns(view.spec, view.warehouse), [view.spec.respondents, eligible])


def scale_of(spec: Spec) -> float | None:
    """Equal weights start from the population, if there is one, so that bounds on their factors mean something."""
    design, population = spec.design, spec.calibration.population if spec.calibration else None
    return design.scale_to or (None if design.is_census or design.weight or design.population_size else population)


@once_a_run
def controls_of(view: View) -> Controls | None:
    if not view.spec.calibration:
        return None
    controls = build_controls(weighting_records(view), controls_table(view))
    if view.spec.households and (unit := view.spec.unit_column) in controls.levels:
        # A margin of households lacks their other members by design.
        is_first, firsts = controls.levels[unit][0] >= 0, first_members(controls.margins)
        outside = [
            rows[is_first[rows]] if unit in controls.cell(first) else rows
            for rows, first in zip(controls.outside, firsts, strict=True)
        ]
        controls = replace(controls, outside=outside)
    if view.has(COVERAGE_RATES):
        rates, table, correct = view.read(COVERAGE_RATES), COVERAGE_DEVIATIONS, np.full(len(controls.totals), np.nan)
        correct[rates.controls], rows = rates.correct, view.array(table.replicate)
        deviations = Matrix(
            (view.array(table.deviation), (rows, view.array(table.control))), (rows.max(initial=0) + 1, len(correct))
        )
        controls = replace(controls, coverage=Coverage(deviations, correct, rates.freedom))
    return replace(controls, files=view.column(CONTROL_PLACES.file).to_pylist(), rows=view.array(CONTROL_PLACES.row))


def same_weight_of(view: View, records: pd.DataFrame) -> IntArray | None:
    """As clusters are, groups are numbered within strata."""
    design = view.spec.design
    return (
        groups_of(records, list(dict.fromkeys([*design.strata, *design.same_weight]))) if design.same_weight else None
    )


def _pair_matrix(pairs: pa.Table, ids: pa.ChunkedArray | pa.Array) -> Matrix:
    """Joint probabilities by position, above the diagonal."""
    one, other = (pc.index_in(pairs[column], ids).to_numpy() for column in ("id_a", "id_b"))
    return Matrix((pairs["probability"].to_numpy(), (np.minimum(one, other), np.maximum(one, other))), (len(ids),) * 2)


def calibrated_survey(view: View) -> Survey:
    """The survey as `calibrate` left it."""
    survey = posed_survey(view)
    calibration = survey.calibration and replace(survey.calibration, weights=view.array(WEIGHTS.calibrated))
    return replace(survey, calibration=calibration)  # a copy, so that what it works out is not kept for the whole run


@once_a_run
def posed_survey(view: View) -> Survey:
    """The survey with its calibration posed, but not solved."""
    spec, records, settings = view.spec, weighting_records(view), view.spec.design
    pairs = joint_probabilities("pairs")
    joint = _pair_matrix(view.table(pairs), view.column(RECORDS.id)) if settings.joint_probabilities else None
    supplied = bool(settings.replicates and settings.replicates.columns)
    design = build_design(
        records,
        type="census" if settings.is_census else "sample",
        weight=settings.weight,
        strata=settings.strata,
        clusters=settings.clusters,
        population_size=settings.population_size,
        lonely_psu="certainty" if supplied else settings.lonely_psu,
        joint_probabilities=joint,
        scale_to=scale_of(spec),
    )
    design, nonresponse, calibration = replace(design, weights=compact(design.weights)), None, None
    groups = same_weight_of(view, records)
    if spec.nonresponse:
        responded, eligible = (
            records[condition_column(text)] if text else None for text in (spec.respondents, spec.nonresponse.eligible)
        )
        nonresponse = adjust_for_nonresponse(
            records, design.weights, responded=responded, classes=spec.nonresponse.classes, eligible=eligible
        )
    if spec.calibration and (controls := controls_of(view)):
        start, bounds = (nonresponse or design).weights, (spec.calibration.factor_bounds, spec.weight_bounds)
        calibration = pose(start, controls, spec.calibration.method, *bounds, groups)
    return Survey(design, nonresponse, calibration, same_weight=groups)
