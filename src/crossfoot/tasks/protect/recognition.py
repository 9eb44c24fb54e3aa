"""Knowing an earlier release's records and variables again, when their ids or names have changed since."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, IntArray, KeyArray, scramble
from crossfoot.methods.disclosure.sheets import Edition, Respondents

_MOST = 0.8


def renumbered(before: Respondents, today: Respondents) -> Respondents:
    """The earlier records under today's ids, if most that seem to have changed are there under another id.

    That happens when ids are issued afresh, or a row is added to a file whose records are known by their place.
    """
    common = [name for name in before.answers if name in today.answers]
    old, new = (_signatures(one, common) for one in (before, today))
    is_kept = np.isin(scramble(before.keys) ^ old, scramble(today.keys) ^ new)
    left, free = np.flatnonzero(~is_kept), np.flatnonzero(~np.isin(today.keys, before.keys[is_kept]))
    places = pd.Index(_numbered(new[free])).get_indexer(pd.Index(_numbered(old[left])))
    if not common or np.count_nonzero(places >= 0) <= _MOST * len(left):
        return before
    keys = before.keys.copy()
    keys[left[places >= 0]] = found = today.keys[free[places[places >= 0]]]
    displaced = left[(places < 0) & np.isin(keys[left], found)]
    keys[displaced] = scramble(keys[displaced])
    return replace(before, keys=keys, owners=keys if np.array_equal(before.owners, before.keys) else before.owners)


def _signatures(respondents: Respondents, names: list[str]) -> KeyArray:
    start: KeyArray = np.zeros(len(respondents.keys), dtype=np.uint64)
    return reduce(lambda digest, name: scramble(digest ^ respondents.answers[name]), names, start)


def _numbered(signatures: KeyArray) -> KeyArray:
    """Records with the same answers are told apart by their order."""
    ranks: KeyArray = pd.Series(signatures).groupby(signatures).cumcount().to_numpy(np.uint64)
    return scramble(signatures) ^ ranks


def renamed(before: Edition, today: Respondents, amounts: Mapping[str, FloatArray]) -> str | None:
    """The one of today's variables that holds most of the values that the earlier measure added up, if there is one."""
    known = ~np.isnan(before.values) & (before.values != 0)
    places: IntArray = pd.Index(today.keys).get_indexer(pd.Index(before.respondents.keys[known]))
    alike = {
        name: np.count_nonzero(np.isclose(np.append(values, np.nan)[places], before.values[known]))
        for name, values in amounts.items()
    }
    return max((name for name in alike if alike[name] > _MOST * len(places)), key=alike.__getitem__, default=None)
