"""How well the two visits agree: difference rates, inconsistency, reliability and bias."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, divide
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.reinterview.answers import Answers, answers_to
from crossfoot.methods.reinterview.jackknife import Jackknife
from crossfoot.methods.reinterview.matching import Pairs, Reinterview, refuse_obstacle

_MEASURES = (
    "gross_difference_rate",
    "net_difference_rate",
    "inconsistency_index",
    "mean_difference",
    "reliability",
    "response_bias",
)
COLUMNS = ("variable", "level", "pairs", *(name + end for name in _MEASURES for end in ("", "_se")))


def reinterview_measures(reinterview: Reinterview) -> pd.DataFrame:
    """Weighted measures of agreement, each with a jackknife standard error.

    With p and q a level's share at the two visits and g the share in it at one visit only, the index
    of inconsistency is 100 g / [p (1 − q) + q (1 − p)]. Reliability is 1 less the same ratio for a
    numeric variable. Response bias is the mean of the first answer less the reconciled one.
    """
    parts = []
    for variable in reinterview.variables:
        pairs = reinterview.pairs([variable])
        refuse_obstacle(pairs, "none", [variable])
        jackknife = Jackknife.over_errors(pairs)
        overall = _Overall(pairs, jackknife)
        for answers in answers_to(reinterview, variable, pairs):
            parts.append(_measures(pairs, answers, jackknife).assign(variable=variable, pairs=len(pairs.rows)))
            overall.add(answers)
        if not pd.api.types.is_numeric_dtype(reinterview.records[variable]):
            parts.append(overall.measures().assign(variable=variable, pairs=len(pairs.rows)))
    return pd.concat(parts, ignore_index=True).reindex(columns=list(COLUMNS))


def _measures(pairs: Pairs, answers: Answers, jackknife: Jackknife) -> pd.DataFrame:
    columns: dict[str, object] = {"level": pd.array(answers.levels, dtype="str")}

    def add(name: str, function: Callable[..., FloatArray], *values: FloatArray) -> None:
        columns[name], columns[f"{name}_se"] = jackknife.of(function, [pairs.weights[:, None] * v for v in values])

    centre = answers.first.mean(axis=0)
    first, second, ones = answers.first - centre, answers.second - centre, np.ones((len(pairs.rows), 1))
    moments = ((first - second) ** 2, first**2 + second**2, first, second, ones)
    if answers.levels == [None]:
        add("mean_difference", divide, first - second, ones)
        add("reliability", lambda *totals: 1 - _inconsistency(*totals), *moments)
    else:
        add("gross_difference_rate", divide, moments[0], ones)
        add("net_difference_rate", divide, answers.first - answers.second, ones)
        add("inconsistency_index", lambda *totals: 100 * _inconsistency(*totals), *moments)
    if answers.agreed is not None:
        add("response_bias", divide, np.nan_to_num(answers.first - answers.agreed), np.isfinite(answers.agreed) * 1.0)
    return pd.DataFrame(columns)


def _inconsistency(
    changed: FloatArray, squares: FloatArray, first: FloatArray, second: FloatArray, size: FloatArray
) -> FloatArray:
    """The mean squared change, over what it would be if the visits had nothing to do with each other."""
    return divide(changed, squares - 2 * divide(first * second, size))


class _Overall:
    """The level Total: the share that changed level, and 100 (1 − kappa). Row 0 is the estimate."""

    def __init__(self, pairs: Pairs, jackknife: Jackknife) -> None:
        self.weights, self.jackknife = pairs.weights[:, None], jackknife
        self.size = self._totals(np.ones_like(self.weights))
        self.changed, self.by_chance = np.zeros_like(self.size), np.zeros_like(self.size)

    def _totals(self, values: FloatArray) -> FloatArray:
        return np.vstack([(self.weights * values).sum(axis=0), self.jackknife.totals(self.weights * values)])

    def add(self, answers: Answers) -> None:
        self.changed += self._totals(np.abs(answers.first - answers.second).sum(axis=1, keepdims=True) / 2)
        self.by_chance += (self._totals(answers.first) * self._totals(answers.second)).sum(axis=1, keepdims=True)

    def measures(self) -> pd.DataFrame:
        gross = divide(self.changed, self.size)
        index = 100 * divide(gross, 1 - divide(self.by_chance, self.size**2))
        columns: dict[str, object] = {"level": [TOTAL]}
        for name, values in (("gross_difference_rate", gross), ("inconsistency_index", index)):
            columns[name], columns[f"{name}_se"] = values[0], np.sqrt(self.jackknife.variance(values[1:]))
        return pd.DataFrame(columns)
