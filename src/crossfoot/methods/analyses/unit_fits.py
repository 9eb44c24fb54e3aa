"""Each panel unit's own least-squares fit, all at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfoot.errors import MethodError, counted, listing
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, sums


@dataclass(frozen=True)
class UnitFits:
    """By unit: the coefficients, (X'X)⁻¹, and the residual variance."""

    coefficients: FloatArray
    inverses: FloatArray
    variances: FloatArray


def fit_units(regressors: FloatArray, values: FloatArray, units: IntArray, names: Sequence[Any]) -> UnitFits:
    """The rows must be in order of unit. Units with as many periods are solved together."""
    periods, size = np.bincount(units), regressors.shape[1]
    refuse_units(
        periods <= size,
        names,
        f"too few periods for {counted(size, 'coefficient')}",
        f"Each needs at least {size + 1}.",
    )
    fits = UnitFits(np.empty((len(periods), size)), np.empty((len(periods), size, size)), np.empty(len(periods)))
    for length in np.unique(periods):
        chosen = periods == length
        x, y = regressors[chosen[units]].reshape(-1, length, size), values[chosen[units]].reshape(-1, length, 1)
        basis, triangle = np.linalg.qr(x)
        collinear = np.zeros(len(periods), dtype=bool)
        collinear[chosen] = (np.abs(triangle.diagonal(axis1=1, axis2=2)) <= 1e-9 * np.linalg.norm(x, axis=1)).any(
            axis=1
        )
        refuse_units(
            collinear,
            names,
            "collinear regressors",
            "Each regressor must vary over a unit's periods, apart from the others.",
        )
        inverse, projected = np.linalg.inv(triangle), basis.mT @ y
        fits.coefficients[chosen] = (inverse @ projected)[..., 0]
        fits.inverses[chosen] = inverse @ inverse.mT
        fits.variances[chosen] = ((y - basis @ projected) ** 2).sum(axis=(1, 2)) / (length - size)
    return fits


def refuse_units(wrong: BoolArray, names: Sequence[Any], fault: str, remedy: str) -> None:
    if count := int(wrong.sum()):
        shown = listing([names[unit] for unit in np.flatnonzero(wrong).tolist()])
        raise MethodError(f"{counted(count, 'unit has', 'units have')} {fault}: {shown}", remedy=remedy)


def error_covariances(regressors: FloatArray, values: FloatArray, fits: UnitFits) -> FloatArray:
    """s_ij = e_i'e_j / tr(M_i M_j) for each pair of units of a balanced panel: units × periods × regressors."""
    residuals = values - (regressors @ fits.coefficients[..., None])[..., 0]
    makers = (np.eye(values.shape[1]) - regressors @ fits.inverses @ regressors.mT).reshape(len(values), -1)
    traces = makers @ makers.T
    if traces.min() < 1e-9:
        raise MethodError("There are too few periods to estimate the covariance between two units' errors")
    covariances: FloatArray = residuals @ residuals.T / traces
    return covariances


def pesaran_cd(residuals: FloatArray, units: IntArray, periods: IntArray) -> float:
    """About standard normal if no shock is shared: √(2T / (n (n − 1))) Σ over i < j of the residuals' correlation.

    It is worked out from each period's sum, which takes linear time and lets units lack periods.
    """
    scores = divide(residuals, np.sqrt(sums(units, residuals**2) / np.bincount(units))[units], 0.0)
    counts, products = np.bincount(periods), (sums(periods, scores) ** 2 - sums(periods, scores**2)).sum()
    return float(divide(products, np.sqrt(2 * (counts * (counts - 1.0)).sum()), 0.0))
