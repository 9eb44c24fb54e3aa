"""A mean improved by auxiliary variables whose population means are known (Li and Stanek)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import MethodError, SpecError, counted, listing
from crossfoot.methods.analyses.results import complete_numbers, rows
from crossfoot.methods.arrays import FloatArray, divide


def regression_mean(
    records: pd.DataFrame,
    *,
    y: str,
    means: Mapping[str, float],
    population_size: int,
    covariance: Any = None,
    slopes: Mapping[str, float] | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """ȳ − β'(x̄ − μ) from a simple random sample, with variance (1 − n/N) s²/n for the residuals y − β'x.

    β is the sample's slope; the sample's covariances with y over the auxiliaries' known `covariance`, in
    the order of `means`; or the known `slopes`. `gain_pct` is the variance saved over the plain mean.

    >>> records = pd.DataFrame({"y": [1, 2, 3, 6], "x": [0, 0, 1, 1]})
    >>> regression_mean(records, y="y", means={"x": 0.25}, population_size=40).loc[1, ["method", "estimate"]].tolist()
    ['sample_slope', np.float64(2.25)]
    """
    names, count = list(means), len(records)
    values, auxiliaries = complete_numbers(records, [y])[:, 0], complete_numbers(records, names)
    if not len(names) + 2 <= count <= population_size:
        raise MethodError(
            f"{counted(count, 'record')} do not fit this analysis",
            remedy=f"It needs at least {len(names) + 2}, and no more than population_size = {population_size:,}.",
        )
    moments = np.cov(np.column_stack([auxiliaries, values]), rowvar=False)
    among, with_y = moments[:-1, :-1], moments[:-1, -1]
    if not _is_invertible(among):
        raise MethodError(
            f"The auxiliaries {listing(names)} are constant or collinear in the sample", remedy="Leave one out."
        )
    chosen = {"plain": np.zeros(len(names)), "sample_slope": np.linalg.solve(among, with_y)}
    if covariance is not None:
        square = len(covariance) == len(names) and all(len(row) == len(names) for row in covariance)
        known = np.asarray(covariance if square else 0, dtype=np.float64)
        if not square or not np.allclose(known, known.T) or not _is_invertible(known):
            raise SpecError(
                f"covariance must be symmetric and positive definite, with a row for each of {listing(names)}"
            )
        chosen["known_covariance"] = np.linalg.solve(known, with_y)
    if slopes is not None:
        if set(slopes) != set(names):
            raise SpecError(f"slopes needs one for each of {listing(names)}, and no other")
        chosen["known_slope"] = np.array([slopes[name] for name in names], dtype=np.float64)

    parts = []
    for method, slope in chosen.items():
        adjusted = values - (auxiliaries - list(means.values())) @ slope
        spread, freedom = adjusted.var(ddof=1), count - 1 - len(names) * (method == "sample_slope")
        variance = (1 - count / population_size) * spread / count
        parts.append(rows(method, ["mean"], adjusted.mean(), variance, freedom=freedom, confidence=confidence))
        if method != "plain":
            gain = 100 * (1 - divide(spread, moments[-1, -1]))
            parts.append(rows(method, ["gain_pct"], gain, np.nan, freedom=freedom, confidence=confidence))
    return pd.concat(parts, ignore_index=True)


def _is_invertible(covariance: FloatArray) -> bool:
    scales = np.sqrt(np.abs(covariance.diagonal()))
    return bool(scales.all() and np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0] > 1e-12)
