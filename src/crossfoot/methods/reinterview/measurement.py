"""The simple and the correlated response variance of a total (Falorsi, Pallara and Russo)."""

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, divide
from crossfoot.methods.reinterview.answers import Answers, answers_to
from crossfoot.methods.reinterview.estimators import Estimator
from crossfoot.methods.reinterview.jackknife import Jackknife
from crossfoot.methods.reinterview.matching import Pairs, Reinterview, refuse_obstacle

COLUMNS = (
    "variable",
    "level",
    "method",
    "simple",
    "simple_se",
    "correlated",
    "correlated_se",
    "total",
    "rho",
    "relative_pct",
    "in_tables",
    "note",
)
LIKE_ZERO = "cannot be told from zero"


def measurement_variance(reinterview: Reinterview) -> pd.DataFrame:
    """The simple variance and each estimator of the correlated variance, side by side.

    There is a row for each re-asked variable (or level of one) and estimator. With δ the first answer
    less the second, the simple variance is ½ Σ δ²/π. Negative estimates are shown as they are.
    """
    estimators: list[Estimator] = ["standard", "falorsi", "falorsi_paired", "enumerator"]
    if reinterview.correlated == "none":
        estimators.append("none")
    parts = []
    for variable in reinterview.variables:
        pairs = reinterview.pairs([variable])
        refuse_obstacle(pairs, reinterview.correlated, [variable])
        for answers in answers_to(reinterview, variable, pairs):
            rows = pd.concat([_rows(pairs, answers, estimator) for estimator in estimators])
            parts.append(rows.sort_index(kind="stable").assign(variable=variable))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(in_tables=table["method"] == reinterview.correlated)[list(COLUMNS)]


def _rows(pairs: Pairs, answers: Answers, estimator: Estimator) -> pd.DataFrame:
    jackknife = Jackknife.over_errors(pairs)
    halves = pairs.weights[:, None] * (answers.first - answers.second) ** 2 / 2
    simple, simple_se = jackknife.of(lambda total: total, [halves])
    correlated = variance = np.full(len(simple), np.nan)
    note = np.full(len(simple), pairs.obstacle(estimator) or "the simple part alone", dtype=object)
    if estimator != "none" and not pairs.obstacle(estimator):
        correlated, variance = _correlated(pairs, answers, estimator, jackknife)
        noise = 2 * np.sqrt(variance)
        note = np.select([correlated > noise, correlated < -noise], ["", "below zero: its assumptions fail"], LIKE_ZERO)
    total = simple if estimator == "none" else simple + correlated
    return pd.DataFrame(
        {
            "level": pd.array(answers.levels, dtype="str"),
            "method": estimator,
            "simple": simple,
            "simple_se": simple_se,
            "correlated": correlated,
            "correlated_se": np.sqrt(variance),
            "total": total,
            "rho": divide(correlated, (pairs.population - 1) * simple),
            "relative_pct": 100 * divide(np.sqrt(np.where(total < 0, np.nan, total)), np.abs(answers.totals)),
            "note": note,
        }
    )


def _correlated(
    pairs: Pairs, answers: Answers, estimator: Estimator, jackknife: Jackknife
) -> tuple[FloatArray, FloatArray]:
    """An estimate and its jackknife variance."""
    weights, size = pairs.weights[:, None], pairs.population
    changes = answers.first - answers.second
    if estimator in ("standard", "enumerator"):
        kernel, factor = (pairs.kernel, 0.5) if estimator == "standard" else pairs.enumerator_kernel()
        expanded = weights * changes
        replicates = jackknife.pair_totals(kernel, expanded, expanded)
        return factor * (expanded * kernel.apply(expanded)).sum(axis=0), factor**2 * jackknife.variance(replicates)

    def cross(other: FloatArray, extra: FloatArray | float, units: Jackknife) -> tuple[FloatArray, FloatArray]:
        """N cross(y₁, other) + (N − 1) Σ extra / π."""
        own = (size - 1) * weights * (answers.first * other + extra)
        one, two = weights * answers.first, weights * other
        replicates = units.totals(own) - units.pair_totals(pairs.kernel, one, two)
        return (own - one * pairs.kernel.apply(two)).sum(axis=0), units.variance(replicates)

    paired, variance = cross(-changes, changes**2 / 2, jackknife)
    if estimator == "falorsi_paired":
        return paired, variance
    # The paper's form adds the error with which the subsample estimates the census's sum of squares.
    estimated, sampling = cross(answers.first, 0.0, Jackknife(pairs.strata, pairs.units))
    known = size * answers.squares - answers.totals**2
    return paired + estimated - known, variance + max(1 - len(pairs.rows) / size, 0) * sampling
