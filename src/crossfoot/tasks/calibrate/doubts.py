"""Controls and weights that can be calibrated, but that are probably not what was meant."""

from itertools import islice

import numpy as np

from crossfoot.engine.view import View
from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import first_members
from crossfoot.methods.variance.design import Design
from crossfoot.methods.weighting.calibration import Calibration
from crossfoot.methods.weighting.controls import Controls
from crossfoot.methods.weighting.left_out import (
    classifiers_in,
    gaps_in_margins,
    meant_to_count,
    starved,
    starved_in_words,
)
from crossfoot.schemas.sections import ReplicateSettings
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.impute import final_records

_SUSPECT_FACTOR = 2.5
_PLAUSIBLE_FACTOR = 4 / 3  # for a population that happens to number 100
_LITTLE_WEIGHT = 0.05  # of the average factor
_MOST_MARGINS = 5


def check_for_shares(spec: Spec, problem: Calibration) -> list[str]:
    """Refuse counts that are shares. Unrounded weights can bear them, and then only the means are right."""
    controls, start = problem.controls, problem.starting_weights
    if spec.calibration and spec.calibration.population:
        return []
    for margin in np.flatnonzero(controls.is_count[first_members(controls.margins)]).tolist():
        if not (whole := _adds_up_to(controls, margin)):
            continue
        members, inside = controls.members(margin), (controls.homes(margin) >= 0) & meant_to_count(controls, start)
        total, records, weight = controls.totals[members].sum(), int(inside.sum()), start[inside].sum()
        factor = max(total / weight, weight / total) if weight else 1.0
        if factor < _PLAUSIBLE_FACTOR and (records <= total or spec.integer_weights.method == "none"):
            continue
        finding = (
            f"The controls look like shares, not counts: {controls.margin_name(margin)} ({controls.place(members)}) "
            f"comes to {whole}, for {counted(records, 'record')} with weights that add up to {weight:,.0f}."
        )
        remedy = "Multiply each share by the size of the population, or give that as population in [calibration]."
        is_bearable = spec.integer_weights.method == "none" and (spec.weight_bounds or (0,))[0] * records <= total
        if is_bearable or (factor < _SUSPECT_FACTOR and records <= total):
            return [f"{finding} If so, the tables' counts and totals are not the population's. {remedy}"]
        otherwise = ' If they are counts after all, set [integer_weights] method = "none".' * bool(
            factor < _SUSPECT_FACTOR
        )
        raise MethodError(finding, remedy=remedy + otherwise)
    return []


def _adds_up_to(controls: Controls, margin: int) -> str | None:
    """1 or 100, if the margin adds up to that, or if each of its rows or columns does. Shares are often rounded."""
    table, names = controls.table.iloc[controls.members(margin)], classifiers_in(controls, margin)
    for kept in ([], *([other for other in names if other != name] for name in names)):
        groups = table.groupby(kept or np.zeros(len(table)))["total"].sum()
        for whole in (1, 100):
            if len(groups) < len(table) and np.allclose(groups, whole, rtol=0.021):
                return str(whole)
    return "less than 1" if 0 < table["total"].sum() < 1 else None


def doubts_about_calibration(spec: Spec, calibration: Calibration) -> list[str]:
    controls, start, weights = calibration.controls, calibration.starting_weights, calibration.weights
    warnings = [
        f"The margin {controls.margin_name(margin)} ({controls.place(controls.members(margin))}) has no control for "
        f"{'; '.join(cells)}. If a row was lost, add it."
        for margin, cells in islice(gaps_in_margins(controls, start), _MOST_MARGINS)
    ]
    if len(light := starved(controls, start, weights, _LITTLE_WEIGHT)):
        warnings.append(
            f"Calibration left {counted(len(light), 'record')} little or no weight, under {_LITTLE_WEIGHT:.0%} of "
            f"their share: {'; '.join(starved_in_words(controls, light)) or 'through a numeric control'}. "
            "Check the controls, or raise the lower of the factor_bounds."
        )
    before, after = start.sum(), weights.sum()
    has_size = spec.design.is_census or spec.design.weight or spec.design.population_size or spec.design.scale_to
    if has_size and not 1 / _SUSPECT_FACTOR < after / before < _SUSPECT_FACTOR:
        warnings.append(
            f"Calibration took the sum of the weights from {before:,.0f} to {after:,.0f}. "
            "Are the controls in the right unit, and for the same population?"
        )
    return warnings


def doubts_about_design(design: Design, settings: ReplicateSettings | None) -> list[str]:
    warnings = []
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


def doubts_about_eligibility(view: View) -> list[str]:
    if not (eligible := view.spec.nonresponse.eligible if view.spec.nonresponse else None):
        return []
    records = final_records(view.spec)
    uses = [records.variable(name) for name in view.spec.columns.used_by(eligible)]
    count = int(view.meeting(f"({eligible}\n) IS NULL", records, uses).sum())
    warning = (
        f"Whether {counted(count, 'record')} are eligible is not known, so they were taken as not, and "
        "their weight is lost. "
        "To count them as nonrespondents, write coalesce(..., true)."
    )
    return [warning] * bool(count)
