"""The values that one free field may take, so that the record's other free fields can still be filled."""

from collections.abc import Iterator

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, runs
from crossfoot.methods.editing.rules.clauses import is_among
from crossfoot.methods.editing.rules.formulas import solved
from crossfoot.methods.editing.rules.rulebook import Group


class Ranges:
    """For some records. A number lies from `low` to `high`, and in none of the gaps. A category has no such bounds.

    Each gap has its records, and the greatest value below it and the least above it for each. Each ban has its
    records, and the levels that pass.
    """

    def __init__(self, group: Group, place: int, values: FloatArray) -> None:
        """`values` has the group's fields, with NaN for the free ones. A clause with any other blank does not bind."""
        self._levels = len(group.fields[place].levels or ())
        self.low, self.high = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        self._gaps: list[tuple[IntArray, FloatArray, FloatArray]] = []
        self._bans: dict[int, BoolArray] = {}
        free = np.isnan(values) @ (np.uint64(1) << np.arange(values.shape[1], dtype=np.uint64)) & group.imputed
        for part, rows in runs(group.linked(np.full(len(values), 1 << place, dtype=np.uint64), free)):
            self._narrow(group, place, part, rows, values[rows])
        for formula in group.formulas if not self._levels else ():
            points = solved(formula, group.fields, place, values)
            is_fixed = self.fit(np.arange(len(values)), points[:, None])[:, 0]
            self.low[is_fixed] = self.high[is_fixed] = points[is_fixed]

    def _narrow(self, group: Group, place: int, part: int, rows: IntArray, values: FloatArray) -> None:
        guards, tests = group.limits_on(part, place)
        binds = guards.broken(values)
        for column, test in enumerate(tests):
            own = slice(None) if binds[:, column].all() else np.flatnonzero(binds[:, column])
            if isinstance(test, int):
                self._bans.setdefault(test, np.zeros(len(self.low), dtype=bool))[rows[own]] = True
                continue
            ceilings: list[FloatArray] = []
            floors: list[FloatArray] = []
            for coefficients, limit in test:
                others = [field for field in coefficients if field != place]
                rest = float(limit) - values[own][:, others] @ np.array([coefficients[f] for f in others], np.float64)
                own_value = coefficients[place]
                (ceilings if own_value > 0 else floors).append(np.floor(rest / abs(own_value)) * np.sign(own_value))
            if ceilings and floors:
                below, above = np.max(ceilings, axis=0), np.min(floors, axis=0)
                self._gaps.append((rows[own], np.where(np.isnan(below + above), np.inf, below), above))
            elif ceilings:
                self.high[rows[own]] = np.fmin(self.high[rows[own]], np.max(ceilings, axis=0))
            else:
                self.low[rows[own]] = np.fmax(self.low[rows[own]], np.min(floors, axis=0))

    def fit(self, rows: IntArray, offers: FloatArray) -> BoolArray:
        """For some of the records, in rising order, and a row of offers to each."""
        fits: BoolArray = (offers >= self.low[rows, None]) & (offers <= self.high[rows, None])
        for places, below, above in self._gaps_among(rows):
            fits[places] &= (offers[places] <= below[:, None]) | (offers[places] >= above[:, None])
        for levels, is_banned in self._bans.items():
            fits[is_banned[rows]] &= is_among(offers[is_banned[rows]], levels)
        return fits

    def _gaps_among(self, rows: IntArray) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        for own, below, above in self._gaps if len(rows) else ():
            places = np.minimum(np.searchsorted(rows, own), len(rows) - 1)
            is_there = rows[places] == own
            yield places[is_there], below[is_there], above[is_there]

    def nearest(self, rows: IntArray, offers: FloatArray) -> FloatArray:
        """The value that fits and is closest to each offer, or a category's first level that does. NaN if none does."""
        if self._levels:
            options = np.tile(self._kinds()[0], (len(rows), 1))
            distances = np.where(self.fit(rows, options), 0, np.inf)
        else:
            options = self._edges(rows, np.clip(offers, self.low[rows], self.high[rows]))
            distances = np.where(self.fit(rows, options), np.abs(options - offers[:, None]), np.inf)
        best = np.take_along_axis(options, distances.argmin(axis=1)[:, None], axis=1)[:, 0]
        return np.where(np.isfinite(distances.min(axis=1)), best, np.nan)

    def points(self) -> FloatArray:
        """The only value that fits, or NaN."""
        rows = np.arange(len(self.low))
        if self._levels:
            firsts, counts = self._kinds()
            fits = self.fit(rows, np.tile(firsts, (len(rows), 1)))
            return np.where(fits @ counts == 1, firsts[fits.argmax(axis=1)], np.nan)
        return np.where(self.low == self.high, self.low + 0.0, np.nan)

    def _kinds(self) -> tuple[FloatArray, IntArray]:
        """The levels that pass the same clauses: the first of each kind, and how many it has."""
        codes = np.arange(self._levels, dtype=np.float64)
        marks = np.column_stack([codes * 0, *(is_among(codes, levels) for levels in self._bans)])
        _, firsts, counts = np.unique(marks, axis=0, return_index=True, return_counts=True)
        return codes[np.sort(firsts)], counts[np.argsort(firsts)]

    def _edges(self, rows: IntArray, first: FloatArray) -> FloatArray:
        gaps, counts = list(self._gaps_among(rows)), np.ones(len(rows), dtype=np.int64)
        width = 1 + 2 * np.bincount(np.concatenate([[0], *(places for places, *_ in gaps)])).max()
        options = np.tile(first[:, None], width)
        for places, below, above in gaps:
            options[places, counts[places]], options[places, counts[places] + 1] = below, above
            counts[places] += 2
        return options
