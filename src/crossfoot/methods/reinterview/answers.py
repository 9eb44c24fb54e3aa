"""A re-asked variable as numbers: itself if it is numeric, or an indicator for each of its levels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, IntArray, categories, numbers, sums
from crossfoot.methods.reinterview.matching import Pairs, Reinterview

_ENTRIES = 2_000_000  # pairs × levels at a time


@dataclass(frozen=True)
class Answers:
    """Pairs × levels at each visit, with the whole census's Σ w y and Σ w y² for each level.

    `agreed` holds the reconciled values, with NaN for a pair that has none.
    """

    levels: list[str | None]
    first: FloatArray
    second: FloatArray
    agreed: FloatArray | None
    totals: FloatArray
    squares: FloatArray


def answers_to(reinterview: Reinterview, variable: str, pairs: Pairs) -> Iterator[Answers]:
    """The variable's answers, a few levels at a time."""
    weights, second = reinterview.survey.weights[pairs.frame], reinterview.second.iloc[pairs.rows]
    agreed = reinterview.reconciled.get(variable)
    if pd.api.types.is_numeric_dtype(reinterview.records[variable]):
        values = numbers(reinterview.records, variable)
        yield Answers(
            [None],
            values[pairs.positions, None],
            numbers(second, variable)[:, None],
            numbers(second, agreed)[:, None] if agreed else None,
            np.array([weights @ values[pairs.frame]]),
            np.array([weights @ values[pairs.frame] ** 2]),
        )
        return
    codes, levels = categories(reinterview.records[variable])
    levels = list(dict.fromkeys([*levels, *categories(reinterview.second[variable])[1]]))
    totals = sums(codes[pairs.frame], weights, len(levels))

    def codes_of(name: str) -> IntArray:
        theirs, their_levels = categories(second[name])
        places = pd.Index(levels).get_indexer(their_levels)
        found: IntArray = np.append(np.where(places < 0, len(levels), places), -1)[theirs]
        return found

    step = max(_ENTRIES // max(len(second), 1), 1)
    for start in range(0, len(levels), step):
        chosen = np.arange(start, min(start + step, len(levels)))
        yield Answers(
            list(levels[start : start + step]),
            (codes[pairs.positions, None] == chosen) * 1.0,
            (codes_of(variable)[:, None] == chosen) * 1.0,
            np.where(codes_of(agreed)[:, None] < 0, np.nan, codes_of(agreed)[:, None] == chosen) if agreed else None,
            totals[chosen],
            totals[chosen],
        )
