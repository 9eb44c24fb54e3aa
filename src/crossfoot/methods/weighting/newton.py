"""Newton's method on the calibration equations Σ d F(x'λ) x = t (Deville and Särndal)."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import scipy
from scipy import sparse
from scipy.special import expit

from crossfoot.methods.arrays import FloatArray, Matrix, divide, magnitudes, scale_rows
from crossfoot.methods.weighting.inverse import invert

Method: TypeAlias = Literal["linear", "raking", "logit"]
Link: TypeAlias = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

_AIM = 1e-13  # relative miss at which to stop; rounding error may stop us a little short of it
_STEPS = 300
_PATIENCE = 25  # steps without progress before giving up
_NEAR = 1e-10
_GIVES = (1e-1, 1e-3, 1e-5, 1e-7, 1e-7)  # how readily a control with a tolerance moves, compared with its weights


def link_function(method: Method, lower: FloatArray, upper: FloatArray) -> Link:
    """F and its derivative. The bounds on the factor are inside F, so they hold at every step."""
    if method == "logit":
        start = _logit_start(lower, upper)
        below, above, span = start - lower, upper - start, upper - lower
        slope, shift = divide(span, below * above, 0.0), np.log(divide(below, above, 1.0))

        def logit(score: FloatArray) -> tuple[FloatArray, FloatArray]:
            share = expit(slope * score + shift)
            return lower + span * share, span * slope * share * (1 - share)

        return logit

    def clipped(score: FloatArray) -> tuple[FloatArray, FloatArray]:
        free = 1 + score if method == "linear" else np.exp(np.minimum(score, 200))
        factors = np.clip(free, lower, upper)
        return factors, (factors == free) * (1.0 if method == "linear" else free)

    return clipped


def slopes_at(method: Method, factors: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """F′ where F has these values."""
    if method == "logit":
        start = _logit_start(lower, upper)
        return divide((factors - lower) * (upper - factors), (start - lower) * (upper - start), 0.0)
    is_free = (factors > lower + 1e-9) & (factors < upper - 1e-9)
    return np.where(is_free, 1.0 if method == "linear" else factors, 0.0)


def _logit_start(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The usual logit needs lower < 1 < upper. A census starts on its lower bound, so it starts midway."""
    return np.where((lower < 1) & (upper > 1), 1.0, (lower + upper) / 2)


def solve(matrix: Matrix, weights: FloatArray, link: Link, totals: FloatArray, tolerances: FloatArray) -> FloatArray:
    """The factors that come nearest to the totals. The caller decides whether that is near enough.

    A control with a tolerance has a slack, which shares the adjustment with the weights. Each further pass
    starts from the last one's weights and makes the slacks dearer, so that in the end they hold only what
    the other controls leave no choice about.
    """
    problem = _Problem(matrix, weights, link, totals, tolerances)
    scores, miss = problem.descend(np.zeros(len(weights)), _GIVES[0])
    for give in _GIVES[1:] if tolerances.any() else ():
        further, further_miss = problem.descend(scores, give)
        if further_miss <= max(miss, _NEAR):
            scores, miss = further, further_miss
    return link(scores)[0]


class _Problem:
    """The convex dual. Its variables are kept as scores: x'λ for each row, and λ for each slack."""

    def __init__(
        self, matrix: Matrix, weights: FloatArray, link: Link, totals: FloatArray, tolerances: FloatArray
    ) -> None:
        self.matrix, self.transposed = matrix, matrix.T.tocsr()
        self.weights, self.link, self.totals, self.tolerances = weights, link, totals, tolerances
        self.sizes = np.maximum(np.abs(totals), magnitudes(self.transposed) @ np.abs(weights))
        self.squares = (self.transposed.power(2) @ weights) * (tolerances > 0) if tolerances.any() else tolerances
        self.give = self.squares
        self.reachable = np.diff(self.transposed.indptr) > 0

    def slacks(self, multipliers: FloatArray) -> FloatArray:
        slacks: FloatArray = np.clip(self.give * multipliers, -self.tolerances, self.tolerances)
        return slacks

    def descend(self, scores: FloatArray, give: float) -> tuple[FloatArray, float]:
        """The best scores found, and their worst relative miss."""
        multipliers, self.give = np.zeros(len(self.totals)), give * self.squares
        # A row on its bound has no curvature. It is lent some, less and less while full steps succeed.
        damping, best, best_scores, stalled = 1e-2, np.inf, scores, 0
        for _ in range(_STEPS):
            factors, slopes = self.link(scores)
            slacks = self.slacks(multipliers)
            misses = (self.totals - slacks - self.transposed @ (self.weights * factors)) * self.reachable
            worst = float(divide(np.abs(misses), self.sizes, 0.0).max())
            stalled = 0 if worst < 0.9 * best else stalled + 1
            if worst <= best:
                best, best_scores = worst, scores
            if best <= _AIM or stalled > (1 if best < _NEAR else _PATIENCE):
                break
            curvature = self.transposed @ scale_rows(self.matrix, self.weights * np.maximum(slopes, damping))
            loose = np.where(np.abs(slacks) < self.tolerances, 1.0, 1e-3)
            step = invert(curvature + sparse.diags_array(self.give * loose)) @ misses
            change = self.matrix @ step
            length = self.step_length(scores, factors, change, multipliers, step, float(misses @ step))
            if length == 0:
                break
            scores, multipliers = scores + length * change, multipliers + length * step
            damping = max(damping / 10, 1e-9) if length == 1 else min(damping * 3, 1e-1)
        return best_scores, best

    def step_length(
        self,
        scores: FloatArray,
        factors: FloatArray,
        change: FloatArray,
        multipliers: FloatArray,
        step: FloatArray,
        descent: float,
    ) -> float:
        """Halve the step until the dual is sure to fall.

        By convexity, its slopes at the middle and the end of a step bound the change. Slopes keep
        their precision near the solution, where differences of the dual itself would lose it.
        """
        weighted_change, slacks = self.weights * change, self.slacks(multipliers)

        def slope(length: float) -> float:
            rows = (self.link(scores + length * change)[0] - factors) @ weighted_change
            return float(rows + (self.slacks(multipliers + length * step) - slacks) @ step - descent)

        length, at_end = 1.0, slope(1.0)
        while descent > 0 and length > 1e-15:
            if at_end <= 0:
                # A bound met on the way bends the dual sharply. Stopping at the bend tells the next step of it.
                return (
                    length
                    if length == 1
                    else float(scipy.optimize.brentq(slope, length, 2 * length, rtol=1e-6, disp=False))
                )
            at_middle = slope(length / 2)
            if at_middle + at_end < 0 and length == 1:
                return length
            length, at_end = length / 2, at_middle
        return 0.0
