"""Calibration: the weights nearest to the base weights that meet the controls."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from crossfoot.errors import DataError, MethodError, SpecError, counted
from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    compact,
    constant,
    divide,
    first_members,
    group_codes,
    group_sums,
    magnitudes,
    pieces,
    scale_rows,
    sums,
)
from crossfoot.methods.repeats import distinct_rows
from crossfoot.methods.weighting import conflicts, infeasibility, left_out, newton
from crossfoot.methods.weighting.bounds import UNBOUNDED, Bounds
from crossfoot.methods.weighting.controls import Controls

_SNAP = 1e-9  # a factor this near to a bound is on it
_NO_WEIGHT = 1e-6  # of the average factor


@dataclass(frozen=True)
class Calibration:
    """Calibrated weights, with what the variance needs to know about how they were made."""

    weights: FloatArray
    starting_weights: FloatArray
    controls: Controls
    same_weight: IntArray | None = None
    method: newton.Method = "raking"
    bounds: Bounds = field(default_factory=Bounds)

    def responsiveness(self) -> FloatArray:
        """d F′: how readily each weight follows a change in the controls. One on a bound does only if no other can."""
        live = self.starting_weights > 0
        base, result = self.starting_weights[live], np.zeros(len(live))
        lower, upper = _factor_limits(base, self.method, self.bounds)
        slopes = newton.slopes_at(self.method, self.weights[live] / base, lower, upper)
        result[live] = base * np.maximum(slopes, 1e-6)
        return result


def calibrate(
    weights: Any,
    controls: Controls,
    *,
    method: newton.Method = "raking",
    factor_bounds: tuple[float, float] | None = None,
    weight_bounds: tuple[float, float] | None = None,
    same_weight: Any = None,
) -> Calibration:
    """Find w = d F(x'λ) with Σ w x = t (Deville and Särndal, 1992).

    F is 1 + u, exp(u) or the bounded logit. A weight of zero stays zero. Records with one value of
    `same_weight` keep one weight. Either every control and bound holds, or `MethodError` says why not.
    So it does if the controls leave some records no weight, unless a control of 0 says that they should.

    >>> import pandas as pd
    >>> from crossfoot.methods import build_controls
    >>> records = pd.DataFrame({"region": ["North", "North", "South"]})
    >>> table = pd.DataFrame({"region": ["North", "South"], "total": [30, 20]})
    >>> calibrate([10, 10, 10], build_controls(records, table)).weights.round(9).tolist()
    [15.0, 15.0, 20.0]
    """
    return solve(pose(weights, controls, method, factor_bounds, weight_bounds, same_weight))


def pose(
    weights: Any,
    controls: Controls,
    method: newton.Method,
    factor_bounds: Sequence[float] | None,
    weight_bounds: Sequence[float] | None,
    same_weight: Any,
) -> Calibration:
    """The problem, as a calibration that has not yet moved any weight."""
    start = checked_weights(weights, controls.matrix.shape[0])
    bounds = Bounds(_pair(factor_bounds), _pair(weight_bounds))
    return Calibration(start, start, controls, weight_groups(same_weight, start), method, bounds)


def solve(problem: Calibration) -> Calibration:
    controls, start = problem.controls, problem.starting_weights
    left_out.refuse_no_room(controls, start)
    calibrated = recalibrate(problem, start)
    if negative := int(np.count_nonzero(calibrated < 0)):
        raise MethodError(
            f"Linear calibration gives {counted(negative, 'record')} a negative weight",
            remedy='Set bounds, such as factor_bounds = [0.2, 5], or use method = "raking".',
        )
    if not calibrated.any():
        raise MethodError("The controls leave no weight for any record", remedy="Fill in their totals.")
    lost = left_out.starved(controls, start, calibrated, _NO_WEIGHT)
    if len(lost) and problem.method != "raking":
        # These methods reach a lower bound of 0 that the user chose. Raking does only if the controls force it to.
        raked = recalibrate(replace(problem, method="raking", bounds=Bounds()), start)
        lost = left_out.starved(controls, start, raked, _NO_WEIGHT)
    if len(lost):
        raise left_out.starvation(controls, lost)
    return replace(problem, weights=calibrated)


def recalibrate(calibration: Calibration, start: FloatArray) -> FloatArray:
    """Solve the same problem from other weights, such as a replicate's.

    A record whose weight was multiplied stands for that many copies of itself, each within the bounds. In a
    replicate, that number may be negative.
    """
    if start is calibration.starting_weights and calibration.same_weight is None and start.min() > 0:
        return _calibrate_rows(calibration.controls.matrix, compact(start), constant(1, len(start)), calibration)
    base = np.where(calibration.starting_weights > 0, calibration.starting_weights, np.abs(start))
    copies = divide(start, base, 0.0)
    matrix, groups, sizes = calibration.controls.matrix, calibration.same_weight, copies
    if groups is not None:
        sizes, base = sums(groups, copies), base[first_members(groups)]
        matrix = scale_rows(group_sums(groups, scale_rows(matrix, copies)), divide(1.0, sizes, 0.0))
    live = sizes != 0
    calibrated = np.zeros(len(base))
    calibrated[live] = _calibrate_rows(matrix if live.all() else matrix[live], base[live], sizes[live], calibration)
    return copies * (calibrated if groups is None else calibrated[groups])


def checked_weights(weights: Any, count: int | None = None) -> FloatArray:
    """Weights as an array: one a record, finite, none negative and not all zero."""
    values = np.asarray(weights, dtype=np.float64)
    if values.ndim != 1 or count not in (None, len(values)):
        raise SpecError(f"Expected one weight for each record, but got {values.size:,}")
    if wrong := int(np.count_nonzero(~np.isfinite(values) | (values < 0))):
        raise DataError(f"The weight of {counted(wrong, 'record')} is negative or missing")
    if not values.any():
        raise DataError("No record has a weight above zero")
    return values


def weight_groups(same_weight: Any, weights: FloatArray) -> IntArray | None:
    """Number the sets of records that share a weight. A record of weight zero leaves its group."""
    if same_weight is None:
        return None
    groups = group_codes(np.asarray(same_weight), weights > 0)
    uneven = ~np.isclose(weights, weights[first_members(groups)][groups], rtol=1e-9, atol=0)
    if uneven.any():
        raise MethodError(
            f"In {counted(len(np.unique(groups[uneven])), 'same_weight group')}, the weights to start from differ",
            remedy="Give a group's records one base weight, and put them in one nonresponse class.",
        )
    return groups


def _calibrate_rows(matrix: Matrix, base: FloatArray, sizes: FloatArray, problem: Calibration) -> FloatArray:
    """Calibrate positive weights, where a row of the matrix stands for `sizes` records."""
    controls, method, bounds = problem.controls, problem.method, problem.bounds
    lower, upper = _factor_limits(base, method, bounds)
    patterns = distinct_rows(matrix, *(limits for limits in (lower, upper) if limits.min() < limits.max()))
    first = first_members(patterns)
    rows = matrix if len(first) == len(patterns) else matrix[first]
    conflicts.refuse_plain_conflicts(rows, controls)

    lower, upper, mass = lower[first], upper[first], np.zeros(len(first))
    for piece in pieces(len(base)):  # one record after another, so that no digit of a weight depends on the pieces
        np.add.at(mass, patterns[piece], base[piece] * sizes[piece])
    factors = newton.solve(rows, mass, newton.link_function(method, lower, upper), controls.totals, controls.tolerances)
    for limit in (lower, upper, 0.0):
        factors = np.where(np.abs(factors - limit) < _SNAP, limit, factors)
    weights: FloatArray = by_pieces(
        lambda some, own: np.clip(some * factors[own], *bounds.on_weights(some)), base, patterns
    )
    del patterns

    misses = np.abs(matrix.T @ (weights * sizes) - controls.totals) - controls.tolerances
    allowed = 1e-9 + 2e-9 * (magnitudes(rows).T @ (np.abs(mass) * np.maximum(np.abs(factors), 1)))
    if not (misses <= allowed).all():
        raise infeasibility.explain(matrix, base, np.abs(sizes), controls, bounds, misses / allowed, method)
    return weights


def _pair(bounds: Sequence[float] | None) -> tuple[float, float]:
    if bounds is None:
        return UNBOUNDED
    if not 0 <= bounds[0] < bounds[1]:
        raise SpecError(f"Bounds must be [lower, upper] with 0 <= lower < upper, not {list(bounds)}")
    return float(bounds[0]), float(bounds[1])


def _factor_limits(base: FloatArray, method: newton.Method, bounds: Bounds) -> tuple[FloatArray, FloatArray]:
    if method not in get_args(newton.Method):
        raise SpecError(f'"{method}" is not a calibration method', remedy="Use linear, raking or logit.")
    lower = compact(by_pieces(lambda some: np.maximum(bounds.factor[0], bounds.weight[0] / some), base))
    upper = compact(by_pieces(lambda some: np.minimum(bounds.factor[1], bounds.weight[1] / some), base))
    if method == "logit" and not np.isfinite(upper).all():
        raise SpecError("Logit calibration needs an upper bound", remedy="Set factor_bounds or weight_bounds.")
    if trapped := int(np.count_nonzero(lower > upper)):
        raise MethodError(
            f"The bounds leave {counted(trapped, 'record')} no possible weight",
            [str(bounds), f"base weights run from {base.min():.6g} to {base.max():.6g}"],
            "Widen one pair of bounds until it overlaps the other.",
        )
    return lower, upper
