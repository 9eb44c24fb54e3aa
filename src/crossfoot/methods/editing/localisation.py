"""Fellegi and Holt's principle: the cheapest fields whose change lets a record meet every rule.

All records are searched together. A step is one record with one set of free fields. If the rules still fail, some
field of a failed rule, given or implied, must be freed too, and each makes a new step.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot import limits
from crossfoot.errors import MethodError
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, runs, scramble
from crossfoot.methods.editing.rules.rulebook import Checks, Group

_RECORDS, _STEPS = 100_000, 2_000_000  # at a time
_ALL = ~np.uint64(0)


@dataclass(frozen=True)
class Search:
    """Some records' `values` of a group's fields, and which of its rules they have `failed`.

    The fields in `free` cost nothing, those in `changeable` may be freed, and at most `allowance` of them. `banned`
    has the `step_keys` of solutions for which no values could be found.
    """

    group: Group
    values: FloatArray
    failed: BoolArray
    free: KeyArray
    changeable: KeyArray
    allowance: IntArray
    banned: KeyArray
    keys: KeyArray


def step_keys(keys: KeyArray, masks: KeyArray) -> KeyArray:
    return scramble(keys) ^ masks


def cheapest_sets(search: Search) -> tuple[IntArray, KeyArray]:
    """Every cheapest solution, as its record and its free fields. A record that has none is absent."""
    found = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.uint64))]
    for start in range(0, len(search.values), _RECORDS):
        records = np.arange(start, min(start + _RECORDS, len(search.values)))
        found += _Descent(search, records).solutions(records - start, search.free[records], np.zeros(len(records)))
    return np.concatenate([records for records, _ in found]), np.concatenate([masks for _, masks in found])


class _Descent:
    def __init__(self, search: Search, records: IntArray) -> None:
        self._search, self._group, self._records = search, search.group, records
        self._values = search.values[records]
        self._broken = np.column_stack([self._group.given.checker.broken(self._values), search.failed[records]])
        self._masks = np.append(self._group.given.masks, self._group.rule_masks & self._group.imputed)
        self._costs = [field.cost for field in self._group.fields]
        self._taken = np.zeros(len(records), dtype=np.int64)

    def solutions(self, rows: IntArray, masks: KeyArray, costs: FloatArray) -> Iterator[tuple[IntArray, KeyArray]]:
        while len(rows):
            if len(rows) > _STEPS and rows.min() < rows.max():
                is_early = rows <= (rows.min() + rows.max()) // 2
                yield from self.solutions(rows[is_early], masks[is_early], costs[is_early])
                rows, masks, costs = rows[~is_early], masks[~is_early], costs[~is_early]
                continue
            least = np.full(len(self._records), np.inf)
            np.minimum.at(least, rows, costs)
            is_due = costs <= least[rows] * (1 + 1e-9)
            due = np.flatnonzero(is_due)
            due = due[~pd.Index(step_keys(rows[due].astype(np.uint64), masks[due])).duplicated()]
            is_solution, options = self._tried(rows[due], masks[due])
            yield self._records[rows[due[is_solution]]], masks[due[is_solution]]
            self._taken += np.bincount(rows[due], minlength=len(self._taken))
            is_done = self._taken > limits.STEPS_FOR_A_RECORD
            is_done[rows[due[is_solution]]] = True
            options[is_done[rows[due]]] = 0
            parents, fields = np.nonzero(self._group.flags(options))
            parents, waiting = due[parents], ~is_due & ~is_done[rows]
            rows = np.append(rows[waiting], rows[parents])
            masks = np.append(masks[waiting], masks[parents] | np.uint64(1) << fields.astype(np.uint64))
            costs = np.append(costs[waiting], costs[parents] + np.take(self._costs, fields))

    def _tried(self, rows: IntArray, masks: KeyArray) -> tuple[BoolArray, KeyArray]:
        """Which steps are solutions, and for the others the fields of which one more must be freed."""
        search, records = self._search, self._records[rows]
        open_fields = search.changeable[records] & ~masks
        room = search.allowance[records] - np.bitwise_count(masks & ~search.free[records])
        verdict = _Verdict(open_fields, room)
        for column, mask in enumerate(self._masks):
            verdict.add(np.flatnonzero(self._broken[rows, column] & (masks & mask == 0)), mask)
        # Only a step that frees a field of every failed rule needs the implied ones.
        steps = np.flatnonzero(~verdict.is_failed)
        left = masks[steps]
        while left.any():
            steps, left = steps[left > 0], left[left > 0]
            parts = self._group.linked(left & (~left + np.uint64(1)), left)
            for part, places in runs(parts):
                self._add_implied(verdict, steps[places], rows, self._group.implied(part))
            left = left & ~parts
        if len(search.banned):
            is_banned = ~verdict.is_failed & np.isin(step_keys(search.keys[records], masks), search.banned)
            steps = np.flatnonzero(is_banned)
            verdict.add(steps, self._group.around(masks[steps]))
        return ~verdict.is_failed, verdict.options()

    def _add_implied(self, verdict: "_Verdict", steps: IntArray, rows: IntArray, checks: Checks) -> None:
        if self._group.eliminator.work > limits.IMPLIED_RULES:
            raise MethodError(
                f"The rules on {self._group.fields[0].name} and the variables linked to it imply over "
                f"{limits.IMPLIED_RULES:,} others, which is the limit",
                remedy='Lower max_changes in [editing], or give the softer rules severity = "warning".',
            )
        broken = checks.checker.broken(self._values[rows[steps]])
        if len(failing := np.flatnonzero(broken.any(axis=1))):
            broken = broken[failing]
            common = np.bitwise_and.reduce(np.where(broken, checks.masks, _ALL), axis=1)
            verdict.add(steps[failing], checks.masks[broken.argmax(axis=1)], common)


class _Verdict:
    """For each step: the failed rule with the fewest open fields, and the fields that all its failed rules share."""

    def __init__(self, open_fields: KeyArray, room: IntArray) -> None:
        self.is_failed = np.zeros(len(room), dtype=bool)
        self._open, self._room = open_fields, room
        self._shortest, self._common = open_fields.copy(), open_fields.copy()

    def add(self, steps: IntArray, masks: KeyArray | np.uint64, common: KeyArray | None = None) -> None:
        own, before = self._open[steps] & masks, self._shortest[steps]
        self._shortest[steps] = np.where(np.bitwise_count(own) < np.bitwise_count(before), own, before)
        self._common[steps] &= own if common is None else common
        self.is_failed[steps] = True

    def options(self) -> KeyArray:
        """The last field that may be freed has to be in every failed rule."""
        found: KeyArray = np.where(self._room > 1, self._shortest, self._common) * (self.is_failed & (self._room > 0))
        return found
