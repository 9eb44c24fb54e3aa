"""Checking that supplied replicates are replicates of the weight, and of the kind that the spec says."""

from collections.abc import Sequence

import numpy as np

from crossfoot.engine.view import View
from crossfoot.errors import DataError, listing
from crossfoot.methods.arrays import FloatArray, divide
from crossfoot.methods.variance.replicates import supplied_coefficients
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import ReplicateSettings
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.ingest import NARROW_THE_PATTERN
from crossfoot.tasks.validate import RECORDS, REPLICATE_NAMES

_STRAY = 20  # times the usual sum, or that much less
_FAR_OFFSET, _OFFSET = 0.1, 0.005
_LEAST_SPREAD, _MOST_SPREAD, _MOST_JACKKNIFE_SPREAD = 0.6, 1.7, 1.2


def supplied_weights(view: View, name: str, base: FloatArray, settings: ReplicateSettings) -> FloatArray:
    values = np.nan_to_num(view.array(RECORDS.replicate(name)))  # blank only where the weight is 0
    if settings.factors:
        return values * base
    if (weight := view.spec.design.weight) and view.spec.design.scale_to:
        values = values * (base.sum() / records_of(view, [weight])[weight].sum())
    return values


def check_supplied(view: View, base: FloatArray, settings: ReplicateSettings) -> list[str]:
    """A column at a time, since there may be hundreds."""
    names = view.read(REPLICATE_NAMES)
    scales = supplied_coefficients(settings.method, len(names), settings.rho, settings.scale)
    ratios, mean, spread = np.zeros(len(names)), np.zeros(len(base)), np.zeros(len(base))
    for place, name in enumerate(names):
        weights = supplied_weights(view, name, base, settings)
        ratios[place] = weights.sum() / base.sum()
        mean += weights / len(names)
        spread += scales[place] * (weights - base) ** 2
    warnings = _check_strays(names, ratios, settings)
    _refuse_other_kind(base, mean, settings)
    warnings += _check_offset(ratios, str(view.spec.design.weight or "the weight"))
    # Every method is built so that a lone record's count has a variance of about its weight squared.
    usual = float(np.median(spread[base > 0] / base[base > 0] ** 2))
    most = _MOST_JACKKNIFE_SPREAD if settings.method == "jackknife" else _MOST_SPREAD
    if not warnings and not _LEAST_SPREAD < usual < most:
        warnings.append(
            f'The replicates vary {usual:.2g} times as much as is usual for method = "{settings.method}", and the '
            "variances follow suit. Check method, rho and scale against the file's documentation."
        )
    return warnings


def _check_strays(names: Sequence[str], ratios: FloatArray, settings: ReplicateSettings) -> list[str]:
    usual = float(np.median(ratios))
    distances, named = np.abs(ratios - usual), {folded(column) for column in settings.columns}
    is_far = (ratios * _STRAY < usual) | (ratios > _STRAY * usual)
    if strays := [name for name, far in zip(names, is_far, strict=True) if far and folded(name) not in named]:
        raise DataError(
            f"{listing(strays)} cannot be a replicate: its sum is nothing like the others'", remedy=NARROW_THE_PATTERN
        )
    is_odd = is_far | (distances > max(usual / 2, 10 * float(np.median(distances))))
    odd = [name for name, flagged in zip(names, is_odd, strict=True) if flagged]
    return [f"The sum of the replicate {listing(odd)} is far from the others'. Is it a replicate?"] * bool(odd)


def _refuse_other_kind(base: FloatArray, mean: FloatArray, settings: ReplicateSettings) -> None:
    """A record's replicates average about its weight. Would they, if `factors` were the other way?"""
    other = divide(mean, base, 0.0) if settings.factors else mean * base
    as_given, otherwise = (float(((values - base)[base > 0] ** 2).sum()) for values in (mean, other))
    if as_given > 0.01 * base @ base and otherwise < as_given / 5:
        if settings.factors:
            raise DataError("The replicates are weights, not factors", remedy="Leave factors = true out of replicates.")
        raise DataError(
            "The replicates are factors, not weights: each record's average about 1, whatever its weight",
            remedy="Add factors = true to replicates, so that they multiply the weight.",
        )


def _check_offset(ratios: FloatArray, weight: str) -> list[str]:
    """Each replicate is compared with the full sample, so a common offset would pass for variance."""
    offset = abs(float(ratios.mean()) - 1)
    if offset < max(_OFFSET, 3 * float(ratios.std())):
        return []
    finding = f"The replicates add up to {ratios.mean():.4g} times as much as {weight}"
    remedy = "Name the weight that they are replicates of, in their unit: an expression can rescale it."
    if offset > _FAR_OFFSET:
        raise DataError(f"{finding}, so they are not its replicates", remedy=remedy)
    return [f"{finding}, which inflates the variances of totals. {remedy}"]
