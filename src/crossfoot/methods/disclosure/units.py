"""The records of several releases as one set of units, each of which stays the same for as long as its value does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, first_members, group_codes, scramble
from crossfoot.methods.disclosure.sheets import Edition

_MARK_BITS = 26  # so that a float adds up any number of marks exactly


@dataclass(frozen=True)
class Units:
    """By unit. `positions` has, for each edition, each unit's record in it or -1.

    The sum of the `marks` of some units identifies that set of them. A reader thinks that a unit could fall by
    its `room` and rise by its `headroom`. It `is_corrected` unless every edition has it with the same answers.
    """

    positions: list[IntArray]
    marks: FloatArray
    owners: IntArray
    values: FloatArray
    is_carrying: BoolArray
    room: FloatArray
    headroom: FloatArray
    places: IntArray
    is_corrected: BoolArray

    def __len__(self) -> int:
        return len(self.values)

    def codes(self, edition: int, of_records: IntArray) -> IntArray:
        """Something that one edition has for its records, by unit, with -1 for a unit that it lacks."""
        codes: IntArray = np.append(of_records, -1)[self.positions[edition]]
        return codes

    @cached_property
    def groups(self) -> IntArray | None:
        """The owners, if any has several units."""
        return self.owners if self.owners.max(initial=-1) + 1 < len(self) else None


def units_of(editions: Sequence[Edition]) -> Units:
    """The first edition is today's. A reader is taken to know how the weights changed between them."""
    records = [np.flatnonzero(~np.isnan(edition.values)) for edition in editions]
    keys = [
        scramble(e.respondents.keys[kept]) ^ (e.values[kept] + 0.0).view(np.uint64)
        for e, kept in zip(editions, records, strict=True)
    ]
    numbers, distinct = pd.factorize(np.concatenate(keys))
    count, first = len(distinct), first_members(numbers)
    positions, weights, is_corrected = [], np.full(count, np.inf), np.zeros(count, dtype=bool)
    for edition, kept, own in zip(
        editions, records, np.split(numbers, np.cumsum(list(map(len, records)))[:-1]), strict=True
    ):
        positions.append(np.full(count, -1))
        positions[-1][own] = kept
        weights[own] = np.minimum(weights[own], edition.respondents.weights[kept])
        is_corrected |= positions[-1] < 0
        for name, answers in edition.respondents.answers.items() if len(positions) > 1 else ():
            if (today := editions[0].respondents.answers.get(name)) is not None:
                is_corrected |= today[positions[0]] != answers[positions[-1]]

    def at_first(of: Callable[[Edition], Any]) -> Any:
        return np.concatenate([of(edition)[kept] for edition, kept in zip(editions, records, strict=True)])[first]

    values, marks, bits = at_first(lambda edition: edition.values), [], distinct
    for _ in range(3):
        bits = scramble(bits)
        marks.append((bits >> np.uint64(64 - _MARK_BITS)).astype(np.float64) + 1)
    floors, ceilings = np.full(count, 0 if values.min(initial=0) >= 0 else -np.inf), np.full(count, np.inf)
    if (limits := editions[0].limits).size:
        is_today = positions[0] >= 0
        least, ceilings[is_today] = limits[:, positions[0][is_today]]
        floors[is_today] = np.maximum(floors[is_today], least)
    room, headroom = (np.where(weights > 0, gaps, 0) * weights for gaps in (values - floors, ceilings - values))
    return Units(
        positions,
        np.array(marks),
        group_codes(at_first(lambda edition: edition.respondents.owners)),
        values,
        (weights > 0) & (values != 0),
        np.where(np.isinf(floors), np.inf, room),
        np.where(np.isinf(ceilings), np.inf, headroom),
        at_first(lambda edition: edition.respondents.places),
        is_corrected,
    )
