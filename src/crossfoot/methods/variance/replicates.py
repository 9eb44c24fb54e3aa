"""Replicate weights, supplied with the file or made from the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from crossfoot import limits
from crossfoot.errors import DataError, MethodError, SpecError
from crossfoot.methods.arrays import FloatArray, IntArray, divide, ranks_within
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.draws import record_keys, uniform
from crossfoot.methods.variance.design import Design

SuppliedMethod = Literal["brr", "fay", "sdr", "jackknife", "bootstrap"]
_NOISE = 1e-9  # calibration meets its controls no more closely than this


@dataclass(frozen=True, eq=False)
class Replicates:
    """`weights` is replicates × records. The variance is Σ coefficient × (replicate − estimate)²."""

    weights: FloatArray
    coefficients: FloatArray
    supplied: bool

    def variances(self, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray) -> FloatArray:
        """A replicate that empties a cell is left out of that cell's sum, as in R survey."""
        estimates = self._totals(quantity.numerator, cells)
        if quantity.denominator is not None:
            estimates = divide(estimates, self._totals(quantity.denominator, quantity.base_of(cells)))
        deviations = estimates - fit[0][cells]
        deviations[np.abs(deviations) <= _NOISE * np.abs(fit[0][cells])] = 0
        variances: FloatArray = self.coefficients @ np.nan_to_num(deviations) ** 2
        return variances

    def _totals(self, variable: Variable, cells: IntArray) -> FloatArray:
        if self not in variable.memo:
            by_leaf = variable.matrix().T
            variable.memo[self] = np.column_stack([by_leaf @ weights for weights in self.weights])
        totals: FloatArray = (variable.placement.members[:, cells].T @ variable.memo[self]).T
        return totals


def supplied_coefficients(
    method: SuppliedMethod, count: int, rho: float | None = None, scale: float | Sequence[float] | None = None
) -> FloatArray:
    if count < 2:
        raise SpecError("A variance needs at least two replicates")
    if (method == "fay") != (rho is not None):
        raise SpecError('rho goes with method = "fay", which needs it')
    if scale is not None and np.size(scale) not in (1, count):
        raise SpecError(f"scale must be one number, or one for each of the {count} replicates")
    usual = {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (rho or 0)) ** 2),
        "sdr": 4 / count,
        "jackknife": (count - 1) / count,
        "bootstrap": 1 / (count - 1),
    }
    return np.full(count, usual[method] if scale is None else scale, dtype=np.float64)


def supply_replicates(
    weights: Any, *, method: SuppliedMethod, rho: float | None = None, scale: float | Sequence[float] | None = None
) -> Replicates:
    """Take replicate weights as files hold them: a column each, already multiplied by the base weight.

    `scale` replaces the method's usual coefficient, with one number or one for each replicate.
    """
    values = np.ascontiguousarray(np.asarray(weights, dtype=np.float64).T)
    if not np.isfinite(values).all():
        raise DataError("A replicate weight is missing")
    return Replicates(values, supplied_coefficients(method, len(values), rho, scale), supplied=True)


def made_coefficients(design: Design, method: str, count: int | None) -> FloatArray:
    """The coefficient of each replicate that `make_replicates` would make."""
    draw = design.draws[0]
    if design.is_census or design.pairs is not None or (design.lonely_psu == "center" and draw.lonely.any()):
        raise SpecError('Replicates cannot be made for a census, joint probabilities or lonely_psu = "center"')
    if method == "jackknife" and count is None:
        coefficients = ((1 - draw.fractions) * (1 - 1 / draw.counts))[draw.unit_strata]
        coefficients = coefficients[coefficients > 0]
    elif method == "bootstrap" and count is not None and count > 1:
        coefficients = np.full(count, 1 / count)
    else:
        raise SpecError('Replicates made here are "jackknife", or "bootstrap" with a count of 2 or more')
    if not len(coefficients):
        raise MethodError(
            "Every stratum is taken whole, so there is no replicate to make", remedy="Leave replicates out."
        )
    if len(coefficients) * len(design.weights) > limits.REPLICATE_WEIGHTS:
        raise MethodError(
            f"{len(coefficients):,} replicates of {len(design.weights):,} records are more than the limit of "
            f"{limits.REPLICATE_WEIGHTS:,} weights",
            remedy="Use a bootstrap with a smaller count, or leave replicates out to linearise.",
        )
    return coefficients * draw.inflation(design.lonely_psu)


def make_replicates(
    design: Design,
    *,
    method: Literal["jackknife", "bootstrap"],
    count: int | None = None,
    seed: int = 0,
    only: slice = slice(None),
) -> Replicates:
    """Replicates of the base weights: drop one PSU at a time, or Rao and Wu's (1988) bootstrap.

    Both work on the first stage, with its finite population correction. `only` makes a part of the set.
    """
    coefficients = made_coefficients(design, method, count)
    draw = design.draws[0]
    strata = draw.unit_strata
    growth = divide(draw.counts, draw.counts - 1, 1.0)[strata]
    varies = ((draw.counts > 1) & (draw.fractions < 1))[strata]
    order = np.argsort(strata, kind="stable")
    drawn_in = strata[order][ranks_within(strata[order]) > 0]  # n − 1 draws in each stratum
    keys = record_keys(np.arange(len(drawn_in)), seed)

    def jackknife(replicate: int) -> FloatArray:
        dropped = np.flatnonzero(varies)[replicate]
        factors = np.where(strata == strata[dropped], growth, 1.0)
        factors[dropped] = 0
        return factors

    def bootstrap(replicate: int) -> FloatArray:
        places = (uniform(keys, f"replicate {replicate}") * draw.counts[drawn_in]).astype(np.int64)
        times = np.bincount(order[(np.cumsum(draw.counts) - draw.counts)[drawn_in] + places], minlength=len(strata))
        factors: FloatArray = 1 + varies * np.sqrt(1 - draw.fractions)[strata] * (growth * times - 1)
        return factors

    numbers = range(len(coefficients))[only]
    weights = np.empty((len(numbers), len(design.weights)))
    for row, number in enumerate(numbers):
        weights[row] = design.weights * (jackknife if method == "jackknife" else bootstrap)(number)[draw.units]
    return Replicates(weights, coefficients[only], supplied=False)
