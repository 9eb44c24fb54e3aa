"""Models of one variable's response error, each fitted on all the reinterviews together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    divide,
    first_members,
    group_codes,
    group_sums,
    indicator,
    numbers,
    sums,
)
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.methods.reinterview.matching import Pairs, Reinterview

_FEWEST_PAIRS = 10
_POWERS = (-1.0, 2.0)  # an error's variance grows at most as the square of the value
_DOUBT = 2.0  # a correlation counts for nothing until its square is this many times its variance
_PRIOR_PAIRS = 2  # with the variable's overall rate of change, for a level that few reinterviews have


@dataclass(frozen=True)
class NumberModel:
    """The standard deviation of each answer's error, and the correlation within a workload with its own variance."""

    deviations: Callable[[FloatArray], FloatArray]
    correlation: float
    noise: float


@dataclass(frozen=True)
class LevelModel:
    """For each level: how often the second visit takes a record out of it, and puts in one from outside.

    `covariances` are those of its indicator within a workload, and `noise` their own variances. `visits` has each
    pair's level at both visits.
    """

    levels: pd.Index
    leaving: FloatArray
    joining: FloatArray
    covariances: FloatArray
    noise: FloatArray
    visits: tuple[IntArray, IntArray]
    pairs: Pairs


def model_of(reinterview: Reinterview, name: str) -> NumberModel | LevelModel | None:
    """Of a variable that was asked again, or follows from some that were. None if too few answered twice."""
    if ("model", name) not in reinterview.memo:
        pairs, values = reinterview.pairs(reinterview.sources[name]), reinterview.records[name]
        fit = _number_model if pd.api.types.is_numeric_dtype(values) and values.dtype != bool else _level_model
        reinterview.memo["model", name] = fit(reinterview, pairs, name) if len(pairs.rows) >= _FEWEST_PAIRS else None
    model: NumberModel | LevelModel | None = reinterview.memo["model", name]
    return model


def _number_model(reinterview: Reinterview, pairs: Pairs, name: str) -> NumberModel | None:
    """s²(y) = exp(a + b ln|y|), by gamma regression of δ²/2 on the first answer. Zeros have their own mean."""
    values = numbers(reinterview.records, name)
    first, second = values[pairs.positions], numbers(reinterview.second, name)[pairs.rows]
    known = ~np.isnan(first - second)
    if known.sum() < _FEWEST_PAIRS:
        return None
    halves, weights, sized = (first - second) ** 2 / 2, pairs.weights, known & (first != 0)
    at_zero = np.average(halves[known & ~sized], weights=weights[known & ~sized]) if (known & ~sized).any() else 0.0
    scale, power, centre = 0.0, 0.0, 1.0
    if halves[sized].any():
        centre = float(np.exp(np.average(np.log(np.abs(first[sized])), weights=weights[sized])))

        def scale_at(power: float) -> float:
            """The best exp(a) for this b. About the centre, it is also what the fit minimises."""
            return float(np.average(halves[sized] * np.abs(first[sized] / centre) ** -power, weights=weights[sized]))

        if np.ptp(np.abs(first[sized])):
            power = float(
                scipy.optimize.minimize_scalar(
                    lambda power: np.log(scale_at(power)), bounds=_POWERS, method="bounded"
                ).x
            )
        scale = scale_at(power)
    least = np.abs(first[sized]).min(initial=np.inf) if sized.any() else 1.0
    if np.count_nonzero(known & ~sized) < _FEWEST_PAIRS:  # too few to show that a zero is surer than a small answer
        at_zero = max(at_zero, scale * (least / centre) ** power)

    def deviations(answers: FloatArray) -> FloatArray:
        variances = np.where(answers == 0, at_zero, scale * (np.maximum(np.abs(answers), least) / centre) ** power)
        return np.where(np.isnan(answers), 0.0, np.sqrt(variances))

    scores = np.nan_to_num(divide(first - second, deviations((first + second) / 2), 0.0))
    correlation, noise = _within_workloads(reinterview, pairs, Matrix(scores[:, None]), known)
    return NumberModel(deviations, min(float(correlation[0]), 1.0), float(noise[0]))


def _level_model(reinterview: Reinterview, pairs: Pairs, name: str) -> LevelModel:
    answers = [reinterview.records[name].iloc[pairs.positions], reinterview.second[name].iloc[pairs.rows]]
    texts = [values.astype(object).where(values.notna(), MISSING).astype(str) for values in answers]
    levels = pd.Index(sorted({*texts[0], *texts[1]})).append(pd.Index([TOTAL]))  # which stands for any other
    first, second = (levels.get_indexer(values) for values in texts)
    weights, count = pairs.weights / pairs.weights.mean(), len(levels)
    inside, left, joined = (
        sums(codes, weights * kept, count)
        for codes, kept in ((first, 1), (first, first != second), (second, first != second))
    )
    rate, outside = left.sum() / len(weights), len(weights) - inside
    leaving = (left + _PRIOR_PAIRS * rate) / (inside + _PRIOR_PAIRS)
    joining = (joined + _PRIOR_PAIRS * rate / max(count - 2, 1)) / (outside + _PRIOR_PAIRS)
    changes = indicator(first, count) - indicator(second, count)
    covariances, noise = _within_workloads(reinterview, pairs, changes, np.ones(len(first), dtype=bool))
    most = (left + joined) / len(weights) / 2
    return LevelModel(levels, leaving, joining, np.minimum(covariances, most), noise, (first, second), pairs)


def _within_workloads(
    reinterview: Reinterview, pairs: Pairs, scores: Matrix, known: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """The mean product of each column over the pairs that one enumerator took, and that mean's variance.

    It is never negative, and is shrunk as far as it could be noise, which would otherwise swamp a large cell.
    """
    nothing = np.zeros(scores.shape[1])
    if pairs.enumerators is None or reinterview.correlated == "none":
        return nothing, nothing
    enumerators = pairs.enumerators
    apart = np.arange(len(known)) if pairs.reinterviewers is None else group_codes(enumerators, pairs.reinterviewers)

    def products(values: Matrix) -> Matrix:
        together = group_sums(enumerators[first_members(apart)], group_sums(apart, values).power(2))
        return group_sums(enumerators, values).power(2) - together

    found, counts = products(scores), products(Matrix(known[:, None] * 1.0)).toarray()[:, 0]
    if (workloads := np.count_nonzero(counts)) < 2:
        return nothing, nothing
    means = found.sum(axis=0) / counts.sum()
    squares = found.power(2).sum(axis=0) - 2 * means * (found.T @ counts) + means**2 * (counts @ counts)
    noise = np.maximum(squares, 0) * workloads / (workloads - 1) / counts.sum() ** 2
    kept = np.maximum(1 - divide(_DOUBT * noise, means**2, 1.0), 0) * (means > 0)
    return means * kept, noise * kept
