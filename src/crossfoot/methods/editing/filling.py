"""Giving the free fields values, one field at a time, each within what the rules then allow.

Every record is filled several times. Version 0 is the real one, and the others measure its uncertainty. From donors,
versions 1 and 2 take theirs from one half of the pool, and 3 and 4 from the other. For a ratio or a mean, those four
add a neighbour's residual, and versions 5 and 6 take one donor's own ratio.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    any_of,
    divide,
    first_members,
    group_codes,
    runs,
)
from crossfoot.methods.draws import uniform
from crossfoot.methods.editing.blocks import Block
from crossfoot.methods.editing.donors import TRIES, Census, Offers, Pool, class_keys
from crossfoot.methods.editing.model import Model
from crossfoot.methods.editing.rules.ranges import Ranges
from crossfoot.methods.editing.rules.rulebook import Group

SPARES = 4
DEDUCED, LEFT_OVER = -1, -2  # in `blocks`: fixed by the answers alone; by those and the values imputed before it
_MOST_MATCHES, _MOST_CATEGORIES = 3, 2


def blocks_of(model: Model) -> list[Block]:
    """As given, and then without `scale`, for the records that lack it."""
    unscaled = [replace(b, scale=None, method="mean" if b.is_modelled else b.method) for b in model.blocks if b.scale]
    return [*model.blocks, *unscaled]


class _Need(NamedTuple):
    """One field of one version of some records, each of which has its `own` row of the offers."""

    pool: Pool
    offers: Offers
    column: int
    version: int
    attempt: int
    rows: IntArray
    own: IntArray


class Filling:
    """For some records. `values` is versions × records × fields, and comes with NaN where a field is free.

    Afterwards `donors` has where each value came from, or −1. For the real version, `blocks` says which block filled a
    field, `depths` on how many classes, and `is_clipped` whether no offer fitted. `is_failed` is versions × records ×
    groups, for those that break a rule or have a field for which no value was left.
    """

    def __init__(
        self, census: Census, groups: Sequence[Group], pools: Sequence[Pool], keys: KeyArray, values: FloatArray
    ) -> None:
        self._census, self._model, self._groups, self._pools, self._keys = census, census.model, groups, pools, keys
        self._homes = {c: (g, place) for g, group in enumerate(groups) for place, c in enumerate(group.columns)}
        self._halves = uniform(census.keys, "half") < 0.5
        self.values, self.donors = values, np.full(values.shape, -1, dtype=np.int32)
        self.blocks, self.depths = np.full(values.shape[1:], DEDUCED, np.int16), np.zeros(values.shape[1:], np.int8)
        self.is_clipped = np.zeros(values.shape[1:], dtype=bool)
        self.is_failed = np.zeros((*values.shape[:2], len(groups)), dtype=bool)
        self._flat = values.reshape(-1, values.shape[2])
        # A case is a record with one set of free fields. Most records have the same in every version.
        records = np.tile(np.arange(len(keys)), len(values))
        cases = group_codes(records, *np.packbits(np.isnan(self._flat), axis=1).T)
        self._cases, self._first = cases.reshape(values.shape[:2]), first_members(cases)
        self._offers: dict[int, tuple[IntArray, Offers]] = {}
        self._deduce()
        self._fill()

    def scales(self, block: int, rows: IntArray) -> FloatArray:
        """Some records' own value of the `scale` of a block that served them."""
        slots, offers = self._offers[block]
        found: FloatArray = offers.scales[slots[0, rows]]
        return found

    def _deduce(self) -> None:
        values = self._flat[self._first]
        for column in np.flatnonzero(self._model.is_imputed).tolist():
            rows = np.flatnonzero(np.isnan(values[:, column]))
            values[rows, column] = self._ranges(values, rows, column).points()
        for version, cases in zip(self.values, self._cases, strict=True):
            version[:] = values[cases]
        self._is_open = np.isnan(values) & self._model.is_imputed

    def _ranges(self, values: FloatArray, rows: IntArray, column: int) -> Ranges:
        number, place = self._homes[column]
        return Ranges(self._groups[number], place, values[np.ix_(rows, self._groups[number].columns)])

    def _fill(self) -> None:
        """A version that breaks a rule after all is filled again, from the next donors."""
        is_due: BoolArray = np.ones(self._cases.shape, dtype=bool)
        for attempt in range(TRIES):
            self.is_failed[is_due] = False
            for number, pool in enumerate(self._pools):
                if not attempt:
                    self._find_offers(number, pool)
                for column in self._in_order(pool.columns) if number in self._offers else ():
                    for version, own in enumerate(is_due):
                        self._fill_field(number, column, version, own, attempt)
            for version, own in enumerate(is_due):
                self._judge(version, np.flatnonzero(own))
            is_due = any_of(self.is_failed) & any_of(self.donors >= 0)
            if not is_due.any() or attempt == TRIES - 1:
                return
            self.values[is_due] = np.where(self._is_open[self._cases[is_due]], np.nan, self.values[is_due])
            self.donors[is_due] = -1

    def _judge(self, version: int, rows: IntArray) -> None:
        """The real version always goes before the judge, and the others where the clauses do not say it all."""
        values = self.values[version, rows]
        is_judged = len(rows) and (not version or not all(group.is_exact for group in self._groups))
        broken = self._model.judge(self._model.frame(values)) if is_judged else None
        for number, group in enumerate(self._groups):
            is_broken = group.breaks(values) if broken is None else broken[:, group.rules].any(axis=1)
            self.is_failed[version, rows[is_broken], number] = True

    def _in_order(self, columns: Sequence[int]) -> list[int]:
        """Categories first; then coarse numbers before fine ones, and parts before their totals."""
        fields, heights = self._model.fields, dict.fromkeys(self._model.places, 0)
        sides = [
            pair for rule in self._model.rules.values() if rule.kind == "=" for pair in (rule.parts, rule.parts[::-1])
        ]
        for total, parts in sides * len(sides):
            if total.kind == "variable" and len(parts.variables) > 1:
                heights[total.text] = max(heights[total.text], 1 + max(map(heights.__getitem__, parts.variables)))
        return sorted(columns, key=lambda c: (fields[c].levels is None, fields[c].decimals, heights[fields[c].name]))

    def _find_offers(self, number: int, pool: Pool) -> None:
        """Versions that earlier blocks gave other values to find donors by get donors of their own."""
        cases, first, block = self._cases.ravel(), self._first, pool.block
        is_plain = set(block.helpers) <= set(self._model.places) and (block.match or block.method != "nearest")
        helpers = [self._model.places[name] for name in (block.helpers if is_plain else self._model.places)]
        if filled := [column for column in helpers if (self.donors[:, :, column] >= 0).any()]:
            marks = class_keys([np.nan_to_num(self._flat[:, column], nan=np.inf) for column in filled], len(cases))
            first = first_members(cases := group_codes(cases, marks))
        wanted = np.flatnonzero(np.isnan(self._flat[first[:, None], pool.columns]).any(axis=1))
        if len(wanted):
            values, slots = self._flat[first[wanted]], np.full(len(first), -1, dtype=np.int32)
            slots[wanted] = np.arange(len(wanted))
            offers = pool.offers(
                values, self._keys[first[wanted] % len(self._keys)], *self._matches(pool, np.isnan(values))
            )
            self._offers[number] = slots[cases].reshape(self._cases.shape), offers

    def _matches(self, pool: Pool, is_free: BoolArray) -> tuple[BoolArray, list[str]]:
        """Without `match`: the `scale`, and the known variables that share most rules with the fields to fill."""
        block, fields = pool.block, self._model.fields
        names = [] if block.method == "random" else list(block.match or ([block.scale] if block.scale else []))
        if block.match or block.method != "nearest":
            return np.ones((len(is_free), len(names)), dtype=bool), names
        uses = np.array([[f.name in rule.variables for f in fields] for rule in self._model.rules.values()], np.float64)
        uses = uses.reshape(-1, len(fields))
        wanted, is_number = np.zeros(is_free.shape, dtype=bool), np.array([f.levels is None for f in fields])
        is_category = ~is_number & [field.name not in block.classes for field in fields]
        is_number &= [field.name not in names for field in fields]
        for _, rows in runs(group_codes(*np.packbits(is_free, axis=1).T)):
            near = uses[:, pool.columns] @ is_free[rows[0], pool.columns] > 0
            further = uses @ (near @ uses) > 0
            shared = (near + further / (len(uses) + 1)) @ uses * (is_number & ~is_free[rows[0]])
            best = np.argsort(-shared, kind="stable")[: _MOST_MATCHES - len(names)]
            wanted[np.ix_(rows, best[shared[best] > 0])] = True
            shared = near @ uses * (is_category & ~is_free[rows[0]])
            best = np.argsort(-shared, kind="stable")[:_MOST_CATEGORIES]
            wanted[np.ix_(rows, best[shared[best] > 0])] = True
        return np.column_stack([np.ones((len(wanted), len(names)), bool), wanted]), [*names, *self._model.places]

    def _fill_field(self, number: int, column: int, version: int, is_due: BoolArray, attempt: int) -> None:
        (slots, offers), values = self._offers[number], self.values[version]
        rows = np.flatnonzero(is_due & np.isnan(values[:, column]))
        own = slots[version, rows]
        is_served = (own >= 0) & (offers.donors[own, 0] >= 0)
        rows, own = rows[is_served], own[is_served]
        if not len(rows):
            return
        ranges = self._ranges(values, rows, column)
        chosen = ranges.points()
        left = np.flatnonzero(np.isnan(chosen))
        need = _Need(self._pools[number], offers, column, version, attempt, rows[left], own[left])
        offered, donors = self._by_model(need) if need.pool.block.is_modelled else self._from_donors(need, ranges, left)
        is_clipped = ~ranges.fit(left, offered[:, None])[:, 0]
        offered[is_clipped] = ranges.nearest(left[is_clipped], offered[is_clipped])
        chosen[left], self.donors[version, rows[left], column] = offered, donors
        values[rows, column] = chosen
        self.is_failed[version, rows[np.isnan(chosen)], self._homes[column][0]] = True
        if not version:
            self.blocks[rows, column], self.blocks[rows[left], column] = LEFT_OVER, number
            self.depths[rows, column], self.is_clipped[rows[left], column] = offers.depths[own], is_clipped

    def _from_donors(self, need: _Need, ranges: Ranges, places: IntArray) -> tuple[FloatArray, IntArray]:
        """The first donor whose value fits, or else the first of all."""
        pool, offers, column, version, attempt, rows, own = need
        donors, version = offers.donors[own], version * (version <= SPARES)
        allowed = donors >= 0
        if version:
            allowed = _narrowed(allowed, donors != self.donors[0, rows, column, None])
            allowed = _narrowed(allowed, self._halves[donors] == (version <= SPARES // 2))
            if version % 2 == 0:
                allowed = _narrowed(allowed, donors != self.donors[version - 1, rows, column, None])
        if attempt:
            allowed = _narrowed(allowed, np.cumsum(allowed, axis=1) > attempt)
        draws = uniform(self._keys[rows], f"rounding {self._model.fields[column].name} {version}")

        def offered(some: IntArray, givers: IntArray) -> FloatArray:
            values: FloatArray = self._census.values[givers, column]
            if not pool.block.scale or not self._model.fields[column].is_amount:
                return values
            return np.floor(divide(values * offers.scales[own[some], None], pool.scales[givers]) + draws[some, None])

        everyone = np.arange(len(rows))
        best = donors[everyone, allowed.argmax(axis=1)]
        unfit = np.flatnonzero(~ranges.fit(places, offered(everyone, best[:, None]))[:, 0])
        fits = _narrowed(allowed[unfit], ranges.fit(places[unfit], offered(unfit, donors[unfit])))
        best[unfit] = donors[unfit, fits.argmax(axis=1)]
        return offered(everyone, best[:, None])[:, 0], best

    def _by_model(self, need: _Need) -> tuple[FloatArray, IntArray]:
        """R x, rounded at random. If that breaks a rule that clauses cannot state, neighbours' residuals are tried."""
        pool, offers, column, version, attempt, rows, own = need
        ratios, sizes = offers.ratios[own, pool.columns.index(column)], offers.scales[own]
        near = offers.donors[own]
        donors = near[np.arange(len(rows)), max(version - 1 + attempt, 0) % (near >= 0).sum(axis=1)]
        donors = donors if version <= SPARES else offers.drawn[own, version - SPARES - 1]
        residuals = self._census.values[donors, column] - ratios * pool.scales[donors]
        growth = divide(sizes, pool.scales[donors], 0.0) ** (0.5 if version <= SPARES else 1)
        draws = uniform(self._keys[rows], f"rounding {self._model.fields[column].name}")
        return np.floor(ratios * sizes + residuals * growth * (version + attempt > 0) + draws), donors


def _narrowed(allowed: BoolArray, wanted: BoolArray) -> BoolArray:
    """In each row, those allowed that are wanted, unless there are none."""
    both = allowed & wanted
    return np.where(both.any(axis=1, keepdims=True), both, allowed)
