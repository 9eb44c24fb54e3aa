"""The cells of a table: every combination of its classifiers' levels, and every margin."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from crossfoot import limits
from crossfoot.errors import SpecError
from crossfoot.methods.arrays import (
    BoolArray,
    IntArray,
    Matrix,
    categories,
    column,
    first_members,
    on_all_cores,
    pieces,
)
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL, ancestors


@dataclass(frozen=True)
class Layout:
    """`codes` is cells × classifiers. After a classifier's own levels come Missing, then Total.

    A grouping is a choice of the classifiers that are not Total.
    """

    by: tuple[str, ...]
    levels: tuple[list[str], ...]
    codes: IntArray
    groupings: tuple[tuple[bool, ...], ...]

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def totals(self) -> IntArray:
        return np.array([len(levels) + 1 for levels in self.levels], dtype=np.int64)

    def frame(self) -> pd.DataFrame:
        columns = {
            name: pd.Categorical.from_codes(self.codes[:, place], [*self.levels[place], MISSING, TOTAL])
            for place, name in enumerate(self.by)
        }
        return pd.DataFrame(columns, index=range(len(self)))

    def cells_of(self, grouping: Sequence[bool]) -> IntArray:
        return np.flatnonzero(((self.codes != self.totals) == grouping).all(axis=1))

    def find(self, codes: IntArray) -> IntArray:
        """The cell with each row of codes, or -1."""
        keys, wanted = self.codes @ self._strides, codes @ self._strides
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, places, -1)

    def across_last(self) -> IntArray:
        """For each cell, the margin that adds it up over the last classifier."""
        return self.find(np.column_stack([self.codes[:, :-1], np.full(len(self), self.totals[-1])]))

    def place(self, records: pd.DataFrame, selected: BoolArray) -> Placement:
        """Put the selected records in their cells. A level that the table lacks counts only in margins."""
        coded, steps = [categories(column(records, name)) for name in self.by], []
        for (_, theirs), levels, stride in zip(coded, self.levels, self._strides, strict=True):
            known = pd.Index(levels).get_indexer(theirs)
            steps.append(np.append(np.where(known < 0, len(levels) + 2, known), len(levels)) * stride)

        def keys_of(is_in: BoolArray, *codes: IntArray) -> IntArray:
            return np.where(is_in, sum(step.take(own) for step, own in zip(steps, codes, strict=True)), -1)

        leaves, distinct = _ranked(keys_of, selected, *(codes for codes, _ in coded))
        leaf_codes = distinct[:, None] // self._strides % (self.totals + 2)
        cells = np.column_stack([self.find(np.where(kept, leaf_codes, self.totals)) for kept in self.groupings])
        found = cells >= 0
        starts = np.append(0, np.cumsum(found.sum(axis=1))).astype(np.int32)
        members = Matrix((np.ones(found.sum()), cells[found].astype(np.int32), starts), (len(cells), len(self)))
        return Placement(leaves, members)

    @property
    def _strides(self) -> IntArray:
        sizes = (self.totals + 2).tolist()
        return np.array([math.prod(sizes[place + 1 :]) for place in range(len(sizes))], dtype=np.int64)


def _ranked(keys_of: Callable[..., IntArray], *arrays: Any) -> tuple[IntArray, IntArray]:
    """Each record's place among the distinct keys, and those keys in order. A key of -1 stays so."""
    places = np.empty(len(arrays[0]), dtype=np.int32)

    def numbered(piece: slice) -> tuple[slice, IntArray]:
        places[piece], own = pd.factorize(keys_of(*(values[piece] for values in arrays)))
        return piece, own

    found = list(on_all_cores(numbered, pieces(len(places), 4)))
    distinct = np.unique(np.concatenate([[-1], *(own for _, own in found)]))
    for piece, own in found:
        places[piece] = (np.searchsorted(distinct, own) - 1).take(places[piece])
    return places, distinct[1:]


def lay_out(records: pd.DataFrame, by: Sequence[str], within: Mapping[str, str], selected: BoolArray) -> Layout:
    """List the cells. Missing appears only where a selected record needs it."""
    coded = {name: categories(column(records, name)) for name in by}
    above = {name: [other for other in ancestors(name, within) if other in by] for name in by}
    for name, (_, levels) in coded.items():
        if reserved := {TOTAL, MISSING}.intersection(levels):
            raise SpecError(
                f'{name} has a level named "{min(reserved)}", which tables reserve', remedy="Give it a label."
            )
    if len(by) > limits.CLASSIFIERS or math.prod(len(levels) + 3 for _, levels in coded.values()) > 2**62:
        raise _too_large(by, coded)

    cells = pd.DataFrame(index=[0])
    for name in sorted(by, key=lambda name: len(above[name])):
        options = _options(name, above[name], coded, selected)
        total = len(coded[name][1]) + 1
        if above[name]:
            sizes = options.groupby(above[name]).size().rename("#size").reset_index()
            count = cells.merge(sizes, on=above[name])["#size"].sum()
        else:
            count = len(cells) * len(options)
        if count + len(cells) > limits.TABLE_CELLS:
            raise _too_large(by, coded)
        inner = cells.merge(options, on=above[name]) if above[name] else cells.merge(options, how="cross")
        cells = pd.concat([inner, cells.assign(**{name: total})], ignore_index=True)
    groupings = tuple(
        kept
        for kept in product((True, False), repeat=len(by))
        if all(
            kept[by.index(parent)] for name, is_kept in zip(by, kept, strict=True) if is_kept for parent in above[name]
        )
    )
    codes = cells.sort_values(list(by))[list(by)].to_numpy(dtype=np.int64)
    return Layout(tuple(by), tuple(coded[name][1] for name in by), codes, groupings)


def _options(
    name: str, above: list[str], coded: Mapping[str, tuple[IntArray, list[str]]], selected: BoolArray
) -> pd.DataFrame:
    """The codes that a classifier can take; under other classifiers, the combinations that exist."""
    codes, levels = coded[name]
    if not above:
        return pd.DataFrame({name: np.arange(len(levels) + bool((codes[selected] < 0).any()))})
    names = [*above, name]

    def keys_of(is_in: BoolArray, *columns: IntArray) -> IntArray:
        keys = np.zeros(len(is_in), dtype=np.int64)
        for other, own in zip(names, columns, strict=True):
            keys = keys * (len(coded[other][1]) + 1) + own + 1
        return np.where(is_in | (columns[-1] >= 0), keys, -1)

    first = first_members(_ranked(keys_of, selected, *(coded[other][0] for other in names))[0] + 1)[1:]
    return pd.DataFrame(
        {other: coded[other][0][first].astype(np.int64) % (len(coded[other][1]) + 1) for other in (*above, name)}
    )


def _too_large(by: Sequence[str], coded: Mapping[str, tuple[IntArray, list[str]]]) -> SpecError:
    return SpecError(
        f"The table is past the limit of {limits.TABLE_CELLS:,} cells and {limits.CLASSIFIERS} classifiers",
        [f"{name} has {len(coded[name][1]):,} levels" for name in by],
        "Is one of them an id? Use fewer or coarser classifiers, or declare nested ones with within.",
    )
