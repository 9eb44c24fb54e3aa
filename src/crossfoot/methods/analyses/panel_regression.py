"""The population's mean regression coefficients, from a sample of units followed over time (Porter)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import linalg

from crossfoot import limits
from crossfoot.errors import DataError, MethodError, SpecError, counted
from crossfoot.methods.analyses.results import complete_numbers, rows
from crossfoot.methods.analyses.unit_fits import UnitFits, error_covariances, fit_units, pesaran_cd, refuse_units
from crossfoot.methods.arrays import FloatArray, IntArray, complete, first_members, ranks_within, sums
from crossfoot.methods.groups import names_of
from crossfoot.methods.variance.design import checked_pairs

APPROXIMATE = "Without joint probabilities, the variance between units is approximate."
SHARED_SHOCKS = (
    "The units' errors move together (Pesaran's CD is {:.1f}), so the intervals are too narrow. "
    "Set contemporaneous = true."
)
_CD_LIMIT = 2.58
INDEFINITE = "The estimate of Δ is not positive semidefinite, so Aitken leaves out its P term."


@dataclass(frozen=True)
class Moments:
    """The average estimator and its variance; and Δ and Δc, within one draw's coefficients and between two."""

    average: FloatArray
    variance: FloatArray
    within: FloatArray
    between: FloatArray


@dataclass(frozen=True)
class Panel:
    """`shares` are 1/(N πi), and `pair_shares` 1/(N² πij) if those are given. `inverse_size` is 1/N.

    With contemporaneous errors, `series` holds the regressors and values by unit and period, and
    `covariances` each s_ij. Without them, `dependence` is Pesaran's test for them.
    """

    fits: UnitFits
    shares: FloatArray
    inverse_size: float
    pair_shares: FloatArray | None = None
    series: tuple[FloatArray, FloatArray] | None = None
    covariances: FloatArray | None = None
    dependence: float = 0.0

    def moments(self, *, corrected: bool = True) -> Moments:
        """Equations 57, 59, 64, 66, 77 and 81 in one form. `corrected` takes the errors' part out of Δ and Δc."""
        b, shares, count = self.fits.coefficients, self.shares, len(self.shares)
        average = shares @ b
        centred = count * shares[:, None] * b - average
        spread = centred.T @ centred
        if self.pair_shares is None:
            variance = (centred.T * (1 - self.inverse_size / shares)) @ centred / (count * (count - 1))
        else:
            variance = np.outer(average, average) - self.inverse_size * (b.T * shares) @ b - b.T @ self.pair_shares @ b
        own = shared = np.zeros_like(spread)
        if corrected:
            variance = variance + self.inverse_size * np.tensordot(shares * self.fits.variances, self.fits.inverses, 1)
            own = count * np.tensordot(shares**2 * self.fits.variances, self.fits.inverses, 1)
        if corrected and self.covariances is not None:
            shared = self._cross(np.outer(shares, shares) * count / (count - 1))
            variance = variance + (
                shared * (1 - self.inverse_size) if self.pair_shares is None else self._cross(self.pair_shares)
            )
        return Moments(
            average, variance, spread / count - own + variance, variance - spread / (count * (count - 1)) - shared
        )

    def _cross(self, weights: FloatArray) -> FloatArray:
        """Σ over i ≠ j of weight × Ĉij."""
        if self.series is None or self.covariances is None:
            return np.zeros(())
        solvers, scaled = self.fits.inverses @ self.series[0].mT, weights * self.covariances
        np.fill_diagonal(scaled, 0)
        total: FloatArray = np.einsum("ikt,ilt->kl", solvers, np.tensordot(scaled, solvers, 1))
        return total

    def aitken(self, moments: Moments, *, pooled: bool) -> tuple[FloatArray, FloatArray]:
        """Equations 63 and 80, by way of each unit's own fit, so that no nT × nT matrix is needed."""
        scales = len(self.shares) * self.shares
        errors = scales**2 * self.fits.variances
        errors = np.full(len(errors), errors.mean()) if pooled else errors
        weights = np.linalg.inv(moments.within - moments.between + errors[:, None, None] * self.fits.inverses)
        variance = np.linalg.inv(weights.sum(axis=0))
        return variance @ np.einsum(
            "ikl,il->k", weights, scales[:, None] * self.fits.coefficients
        ), variance + moments.between

    def full_aitken(
        self, moments: Moments, series: tuple[FloatArray, FloatArray], *, pooled: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Generalised least squares with the errors' off-diagonal blocks. Δc only adds to the variance."""
        (x, y), count = series, len(self.shares)
        scales, own = count * self.shares, np.eye(count, dtype=bool)
        errors = np.outer(scales, scales) * (
            np.diag(self.fits.variances) if self.covariances is None else self.covariances
        )
        if pooled:
            errors = np.where(own, errors[own].mean(), errors[~own].mean())
        matrix = linalg.block_diag(*(x @ (moments.within - moments.between) @ x.mT)) + np.kron(
            errors, np.eye(y.shape[1])
        )
        stacked = x.reshape(y.size, -1)
        factor = linalg.cho_factor(matrix)
        if (factor[0].diagonal() ** 2 < 1e-12 * matrix.diagonal()).any():
            raise np.linalg.LinAlgError
        weighted = linalg.cho_solve(factor, stacked).T
        variance = np.linalg.inv(weighted @ stacked)
        return variance @ weighted @ (scales[:, None] * y).ravel(), variance + moments.between


def panel_regression(
    records: pd.DataFrame,
    *,
    unit: str,
    y: str,
    x: str | Sequence[str],
    period: str | None = None,
    intercept: bool = True,
    population_size: int | None = None,
    inclusion_probability: str | None = None,
    joint_probabilities: pd.DataFrame | None = None,
    error_variance: Literal["pooled", "unit"] = "pooled",
    contemporaneous: bool = False,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The `average` of the units' own fits, Σ b_i/(N πi), and the `aitken` estimator, which weights them by precision.

    The records have a row for each unit and period. `joint_probabilities` has columns id_a, id_b and
    probability. `contemporaneous` errors are matched by `period`, or else by their order within a unit.
    """
    quantities = ["intercept"] * intercept + names_of(x)
    if not quantities or len(set(quantities)) < len(quantities) or error_variance not in ("pooled", "unit"):
        raise SpecError('Name each regressor once, and give error_variance as "pooled" or "unit"')
    if (inclusion_probability and not population_size) or (
        joint_probabilities is not None and not inclusion_probability
    ):
        raise SpecError("joint_probabilities needs inclusion_probability, which needs population_size")
    panel = build_panel(
        records,
        unit,
        y,
        names_of(x),
        period,
        intercept,
        population_size,
        inclusion_probability,
        joint_probabilities,
        contemporaneous,
    )
    moments, options = panel.moments(), {"freedom": len(panel.shares) - 1, "confidence": confidence}
    notes = [APPROXIMATE] * (panel.pair_shares is None and bool(np.ptp(panel.shares) > 1e-12 * panel.shares.max()))
    notes += [SHARED_SHOCKS.format(panel.dependence)] * (abs(panel.dependence) > _CD_LIMIT)
    average = rows("average", quantities, moments.average, moments.variance.diagonal(), note=" ".join(notes), **options)

    if not (_is_semidefinite(moments.within) and _is_semidefinite(moments.within - moments.between)):
        moments, notes = panel.moments(corrected=False), [*notes, INDEFINITE]
    estimate, variance = np.full(len(quantities), np.nan), np.full((len(quantities),) * 2, np.nan)
    try:
        if panel.series is None:
            estimate, variance = panel.aitken(moments, pooled=error_variance == "pooled")
        elif len(records) <= limits.PANEL_MATRIX:
            estimate, variance = panel.full_aitken(moments, panel.series, pooled=error_variance == "pooled")
        else:
            notes = [f"With contemporaneous errors, Aitken takes at most {limits.PANEL_MATRIX:,} records."]
    except np.linalg.LinAlgError:
        notes = ["Aitken cannot be computed: the estimated covariance of the errors is not positive definite."]
    aitken = rows("aitken", quantities, estimate, variance.diagonal(), note=" ".join(notes), **options)
    return pd.concat([average, aitken], ignore_index=True)


def _is_semidefinite(matrix: FloatArray) -> bool:
    scales = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    return bool(np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] >= -1e-10)


def build_panel(
    records: pd.DataFrame,
    unit: str,
    y: str,
    x: list[str],
    period: str | None,
    intercept: bool,
    size: int | None,
    chance: str | None,
    joint: pd.DataFrame | None,
    contemporaneous: bool,
) -> Panel:
    codes, found = pd.factorize(complete(records, unit), sort=True)
    names, count = np.asarray(pd.Series(found).convert_dtypes().astype("str")).tolist(), len(found)
    if not 2 <= count <= (size or count):
        raise MethodError(
            f"The panel has {counted(count, 'unit')}", remedy="It needs at least two, and no more than population_size."
        )
    if (contemporaneous or joint is not None) and count > limits.PANEL_PAIRED_UNITS:
        raise MethodError(f"Terms for pairs of units take at most {limits.PANEL_PAIRED_UNITS:,} units, not {count:,}")
    periods = pd.factorize(complete(records, period), sort=True)[0] if period else np.arange(len(codes))
    order = np.lexsort((periods, codes))
    units, periods = codes[order], periods[order]
    repeated = (np.diff(units) == 0) & (np.diff(periods) == 0)
    refuse_units(sums(units[1:], repeated, count) > 0, names, "a period twice", "Remove the repeat.")
    regressors = np.column_stack([np.ones((len(order), int(intercept))), complete_numbers(records, x)[order]])
    values = complete_numbers(records, [y])[order, 0]
    fits = fit_units(regressors, values, units, names)

    shares, pair_shares = np.full(count, 1 / count), None
    if chance and size:
        chances = _chances(complete_numbers(records, [chance])[order, 0], units, names)
        shares = 1 / (size * chances)
        pair_shares = None if joint is None else _inverse_joint(joint, names, chances) / size**2
    if not contemporaneous:
        residuals = values - np.einsum("ij,ij->i", regressors, fits.coefficients[units])
        dependence = pesaran_cd(residuals, units, periods if period else ranks_within(units))
        return Panel(fits, shares, 1 / size if size else 0.0, pair_shares, dependence=dependence)
    lengths = np.bincount(units)
    short = lengths < (periods.max() + 1 if period else lengths.max())
    refuse_units(short, names, "periods missing", "Contemporaneous errors need every unit in every period.")
    series = regressors.reshape(count, lengths[0], -1), values.reshape(count, -1)
    return Panel(fits, shares, 1 / size if size else 0.0, pair_shares, series, error_covariances(*series, fits))


def _chances(values: FloatArray, units: IntArray, names: list[str]) -> FloatArray:
    chances = values[first_members(units)]
    wrong = sums(units, (values != chances[units]) | (values <= 0) | (values > 1)) > 0
    refuse_units(
        wrong,
        names,
        "an impossible inclusion probability",
        "It must be above 0, at most 1, and the same in every period.",
    )
    return chances


def _inverse_joint(joint: pd.DataFrame, names: list[str], chances: FloatArray) -> FloatArray:
    """1/πij, with zeros on the diagonal. Pairs of units that were not drawn are not needed."""
    one, other = (
        pd.Index(names).get_indexer(complete(joint, side).convert_dtypes().astype("str")) for side in ("id_a", "id_b")
    )
    known, matrix = (one >= 0) & (other >= 0), np.zeros((len(names),) * 2)
    matrix[np.minimum(one, other)[known], np.maximum(one, other)[known]] = complete_numbers(joint, ["probability"])[
        known, 0
    ]
    upper: Any = checked_pairs(matrix, chances).toarray()
    if len(lacking := np.argwhere(np.triu(upper == 0, 1))):
        first = " and ".join(names[unit] for unit in lacking[0])
        raise DataError(f"The joint probabilities lack {counted(len(lacking), 'pair')} of units, such as {first}")
    inverse: FloatArray = 1 / (upper + upper.T + np.diag(np.full(len(names), np.inf)))
    return inverse
