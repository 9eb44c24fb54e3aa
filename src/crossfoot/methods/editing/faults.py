"""Which fields to change in each faulty record: one of its cheapest sets, drawn afresh for each version."""

from collections.abc import Sequence

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, any_of
from crossfoot.methods.draws import uniform
from crossfoot.methods.editing.donors import Census
from crossfoot.methods.editing.filling import SPARES
from crossfoot.methods.editing.localisation import Search, cheapest_sets, step_keys
from crossfoot.methods.editing.reference import plausibilities, reference_among
from crossfoot.methods.editing.rules.rulebook import Group


class Faults:
    """In a census whose values outside their limits have been blanked. `broken` is records × rules."""

    def __init__(
        self, census: Census, groups: Sequence[Group], broken: BoolArray, is_outside: BoolArray, is_locked: BoolArray
    ) -> None:
        self._census, self._groups, self._broken = census, groups, broken
        self._is_outside, self._is_locked = is_outside, is_locked
        self._banned = [np.zeros(0, dtype=np.uint64) for _ in groups]

    def localise(self, rows: IntArray, versions: int) -> tuple[BoolArray, BoolArray]:
        """The free fields, as versions × records × fields, and the records for which there are any to be had."""
        census, model = self._census, self._census.model
        is_missing = np.isnan(census.values[rows]) & model.is_imputed  # any other blank stays, and passes its rules
        forced = self._is_outside[rows].sum(axis=1)
        is_free = np.repeat(is_missing[None], versions, axis=0)
        is_found = ~any_of(self._is_outside[rows] & self._is_locked[rows])
        for group, banned in zip(self._groups, self._banned, strict=True):
            free, failed = group.masks(is_missing), self._broken[np.ix_(rows, group.rules)]
            some = np.flatnonzero((free > 0) | failed.any(axis=1))
            search = Search(
                group,
                census.values[np.ix_(rows[some], group.columns)],
                failed[some],
                free[some],
                group.imputed & ~group.masks(self._is_locked[rows[some]]),
                model.max_changes - forced[some],
                banned,
                census.keys[rows[some]],
            )
            records, masks = cheapest_sets(search)
            is_found[some[np.bincount(records, minlength=len(some)) == 0]] = False
            for version, chosen in enumerate(self._drawn(search, records, masks, versions)):
                is_free[version][np.ix_(some[records[chosen]], group.columns)] = group.flags(masks[chosen])
        return is_free, is_found & ((is_free[0] & ~is_missing).sum(axis=1) + forced <= model.max_changes)

    def _drawn(self, search: Search, records: IntArray, masks: KeyArray, versions: int) -> list[IntArray]:
        """One of each record's solutions for each version, in proportion to the plausibility of what it keeps."""
        is_tied = np.bincount(records)[records] > 1
        alone, tied = np.flatnonzero(~is_tied), np.flatnonzero(is_tied)
        if not len(tied):
            return [alone] * versions
        merits = plausibilities(search.group, self._sound(search.group), search.values[records[tied]], masks[tied])
        keys, found = step_keys(search.keys[records[tied]], masks[tied]), []
        for version in range(SPARES + 1):
            scores, best = merits - np.log(-np.log(uniform(keys, f"set {version}"))), np.full(len(search.keys), -np.inf)
            np.maximum.at(best, records[tied], scores)
            found.append(np.append(alone, tied[scores == best[records[tied]]]))
        return [found[version * (version <= SPARES)] for version in range(versions)]

    def _sound(self, group: Group) -> FloatArray:
        census, is_usable = self._census, self._census.is_sound.copy()
        for column in group.columns[census.model.is_imputed[group.columns]]:
            is_usable &= ~np.isnan(census.values[:, column])
        return census.values[reference_among(census.keys, np.flatnonzero(is_usable))].take(group.columns, axis=1)

    def ban(self, rows: IntArray, is_free: BoolArray, is_failed: BoolArray) -> None:
        """No values were found for these records' free fields in the groups that have failed."""
        for number, group in enumerate(self._groups):
            own = is_failed[:, number]
            keys = step_keys(self._census.keys[rows[own]], group.masks(is_free[own]))
            self._banned[number] = np.append(self._banned[number], keys)
