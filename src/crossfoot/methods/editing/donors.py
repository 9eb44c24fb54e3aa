"""Each recipient's donors, the best first: the nearest in its class, or some drawn at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    divide,
    ranks_within,
    runs,
    scramble,
    sums,
)
from crossfoot.methods.draws import uniform
from crossfoot.methods.editing.blocks import Block
from crossfoot.methods.editing.model import Model
from crossfoot.methods.editing.reference import ranks, reference_among

TRIES = 30
_JITTER, _APART = 1e-9, 1e7  # among equal values; between classes
_QUERIES = 100_000  # at a time


@dataclass(frozen=True)
class Census:
    """All the records: their `values` as the work holds them, their random keys and their base weights."""

    model: Model
    values: FloatArray
    keys: KeyArray
    weights: FloatArray
    is_sound: BoolArray


@dataclass(frozen=True)
class Offers:
    """A row for each recipient. `donors` ends in −1 where there are too few, and `scales` is its own value of `scale`.

    For a ratio or a mean, `ratios` has its class's for each variable, and `drawn` two donors drawn in proportion to
    their part in those. `depths` says how many of the classes it was matched on.
    """

    donors: IntArray
    scales: FloatArray
    ratios: FloatArray
    drawn: IntArray
    depths: IntArray


def class_keys(columns: Sequence[FloatArray], count: int) -> KeyArray:
    """The same for records with the same values, and 0 for one that lacks any."""
    keys, is_known = np.ones(count, dtype=np.uint64), np.ones(count, dtype=bool)
    for values in columns:
        keys, is_known = scramble(scramble(keys) ^ (values + 0.0).view(np.uint64)), is_known & ~np.isnan(values)
    return keys * is_known


class Pool:
    """A block's donors: the sound records that have its variables, a weight, and a `scale` that is not negative.

    A scale of 0 gives no ratio, so such records are a class apart, in which amounts are given as they are.
    """

    def __init__(self, census: Census, block: Block) -> None:
        self._census, self.block, model = census, block, census.model
        self.columns = [model.places[name] for name in block.variables]
        self._helpers = model.columns(census.values, block.helpers)
        self.scales = self._helpers[block.scale] if block.scale else np.broadcast_to(1.0, len(census.keys))
        is_donor = census.is_sound & (census.weights > 0) & (self.scales >= 0)
        for column in self.columns:
            is_donor &= ~np.isnan(census.values[:, column])
        self.rows = np.flatnonzero(is_donor)
        self._keys, self._has_zeros = census.keys[self.rows], bool((self.scales[self.rows] == 0).any())
        self.scales = self._sizes(self.scales)
        self._reference = reference_among(census.keys, self.rows)
        self._classes, self._coordinates = cache(self._classes_at), cache(self._coordinates_of)

    def _sizes(self, scales: FloatArray) -> FloatArray:
        return np.where(scales == 0, 1.0, scales) if self._has_zeros else scales

    def _class_keys(self, helpers: Mapping[str, FloatArray], rows: IntArray, depth: int) -> KeyArray:
        zeros = [(helpers[self.block.scale][rows] == 0) * 1.0] if self.block.scale and self._has_zeros else []
        return class_keys([*zeros, *(helpers[name][rows] for name in self.block.classes[:depth])], len(rows))

    def offers(self, values: FloatArray, keys: KeyArray, wanted: BoolArray, names: Sequence[str]) -> Offers:
        """For some recipients, each of which has a row of `wanted` that says which of the `names` to match it on."""
        block, count = self.block, len(keys)
        own = self._census.model.columns(values, list(dict.fromkeys([*block.helpers, *names])))
        found = Offers(
            np.full((count, 6 if block.is_modelled else TRIES), -1, dtype=np.int32),
            self._sizes(own[block.scale]).copy() if block.scale else np.ones(count),
            np.zeros((count, len(self.columns) * block.is_modelled)),
            np.full((count, 2), -1, dtype=np.int32),
            np.zeros(count, dtype=np.int8),
        )
        wanted = wanted & np.array([~np.isnan(own[name]) for name in names], dtype=bool).reshape(-1, count).T
        able = np.flatnonzero(found.scales >= 0)
        for _, places in runs(class_keys(list(wanted[able].T * 1.0), len(able))):
            used = [name for name, is_wanted in zip(names, wanted[able[places[0]]], strict=True) if is_wanted]
            waiting = self._serve(found, able[places], own, keys, used)
            if used and len(waiting):  # no donor has these
                self._serve(found, waiting, own, keys, [])
        return found

    def _serve(
        self, found: Offers, waiting: IntArray, own: Mapping[str, FloatArray], keys: KeyArray, used: Sequence[str]
    ) -> IntArray:
        """Classes are dropped from the right while one has too few donors. Returns those who find none at all."""
        is_usable = np.ones(len(self.rows), dtype=bool)
        for name in used:
            is_usable &= ~np.isnan(self._coordinates(name))
        for depth in range(len(self.block.classes), -1, -1):
            classes, index = self._classes(depth)
            theirs = index.get_indexer(pd.Index(self._class_keys(own, waiting, depth)))
            counts = np.append(np.bincount(classes[is_usable], minlength=len(index)) * (index != 0), 0)
            is_served = counts[theirs] >= (self.block.min_donors if depth else 1)
            served, theirs, waiting = waiting[is_served], theirs[is_served], waiting[~is_served]
            if len(served):
                members = np.flatnonzero(is_usable & (np.bincount(theirs, minlength=len(index)) > 0)[classes])
                places = [theirs * _APART, *(self._placed(name, own[name][served], keys[served]) for name in used)]
                found.donors[served] = self._best(members, classes, used, places, keys[served], found.donors.shape[1])
                found.depths[served] = depth
                if self.block.is_modelled:
                    found.ratios[served], found.drawn[served] = self._fitted(classes, theirs, keys[served])
            if not len(waiting):
                break
        return waiting

    def _classes_at(self, depth: int) -> tuple[IntArray, pd.Index]:
        codes, distinct = pd.factorize(self._class_keys(self._helpers, self.rows, depth))
        return codes.astype(np.int32), pd.Index(distinct)

    def _column(self, name: str) -> FloatArray:
        return self._helpers[name] if name in self._helpers else self._census.values[:, self._census.model.places[name]]

    def _coordinates_of(self, name: str) -> FloatArray:
        return self._placed(name, self._column(name)[self.rows], self._keys)

    def _placed(self, name: str, values: FloatArray, keys: KeyArray) -> FloatArray:
        """A number's rank. Two levels of a category are at least as far apart as any two ranks."""
        model = self._census.model
        if name not in model.categories:
            unit = 10 ** model.fields[model.places[name]].decimals if name in model.places else 1
            values = ranks(values / unit, self._column(name)[self._reference] / unit)
        return values + _JITTER * uniform(keys, "tie")

    def _best(
        self,
        members: IntArray,
        classes: IntArray,
        used: Sequence[str],
        places: list[FloatArray],
        keys: KeyArray,
        count: int,
    ) -> IntArray:
        """By the largest difference in rank, with ties broken for each pair by its keys.

        With nothing to match on, everyone gets a random place, and the donors around a recipient's run a race that
        each wins in proportion to its weight. A heavy donor gets several places, and shares its weight among them.
        """
        from scipy.spatial import cKDTree  # slow to load, and most runs impute nothing

        nodes, speeds = self._keys[members], self._census.weights[self.rows[members]]
        if used:
            points = [classes[members] * _APART, *(self._coordinates(name)[members] for name in used)]
        else:
            usual = divide(sums(classes[members], speeds), np.bincount(classes[members]), 1.0)[classes[members]]
            copies = np.ceil(speeds / 2 ** np.ceil(np.log2(1.2 * usual))).astype(np.int64)
            members, speeds, nodes = (np.repeat(part, copies) for part in (members, speeds / copies, nodes))
            nodes = scramble(nodes + ranks_within(members).astype(np.uint64))
            points, places = [classes[members] * _APART, uniform(nodes, "place")], [*places, uniform(keys, "place")]
        tree = cKDTree(np.column_stack(points), leafsize=32, balanced_tree=False, compact_nodes=False)
        rows, nodes, speeds = np.append(self.rows[members], -1), np.append(nodes, np.uint64(0)), np.append(speeds, 1)
        wanted, result = np.column_stack(places), np.empty((len(keys), count), dtype=np.int32)
        order = np.lexsort(wanted.T[1::-1])  # neighbours in turn find the tree in the cache
        for start in range(0, len(keys), _QUERIES):
            some = order[start : start + _QUERIES]
            distances, near = tree.query(wanted[some], count, p=np.inf, distance_upper_bound=_APART / 2, workers=2)
            draws = uniform(scramble(keys[some])[:, None] ^ nodes[near], "pair")
            merits = np.rint(distances / (10 * _JITTER)) + draws if used else -np.log(draws) / speeds[near]
            merits[np.isinf(distances)] = np.inf
            result[some] = rows[np.take_along_axis(near, merits.argsort(axis=1), axis=1)]
        return result

    def _fitted(self, classes: IntArray, theirs: IntArray, keys: KeyArray) -> tuple[FloatArray, IntArray]:
        """Σ d y / Σ d x in each recipient's class, and two of its donors drawn in proportion to d x."""
        order = np.lexsort([self._keys, classes])
        rows, classes = self.rows[order], classes[order]
        weights = self._census.weights[rows]
        sizes = weights * self.scales[rows]
        wholes = sums(classes, sizes)
        ratios = [divide(sums(classes, weights * self._census.values[rows, c]), wholes, 0.0) for c in self.columns]
        running = np.cumsum(sizes / wholes[classes])
        draws = np.column_stack([theirs + uniform(keys, f"ratio {half}") for half in "AB"])
        return np.column_stack(ratios)[theirs], rows[np.minimum(np.searchsorted(running, draws), len(rows) - 1)]
