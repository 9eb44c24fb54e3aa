"""The cells to hide, measure by measure."""

from itertools import combinations

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray, IntArray
from crossfoot.methods.cells.linking import link
from crossfoot.methods.cells.measures import Measure
from crossfoot.methods.disclosure.suppression import suppress
from crossfoot.methods.disclosure.systems import system_of
from crossfoot.tasks.protect.assessment import Placed
from crossfoot.tasks.validate.results import parents_of


class Patterns:
    """The hidden cells of each measure, under one numbering of all the tables' cells."""

    def __init__(self, view: View, placed: list[Placed]) -> None:
        self._spec, self._parents = view.spec, parents_of(view)
        links = link([one.layout.frame() for one in placed], view.spec.within, self._parents)
        parts = np.split(links.cells, np.cumsum([len(one.layout) for one in placed])[:-1])
        self._numbers: dict[str, IntArray] = {one.name: part for one, part in zip(placed, parts, strict=True)}
        self._nothing = np.zeros(links.count, dtype=bool)
        self._shown: dict[Measure, IntArray] = {}
        self._sensitive: dict[Measure, int] = {}
        self.hidden: dict[Measure, BoolArray] = {}

    def find(self, measure: Measure, members: list[Placed], assessed: pd.DataFrame, fewest: int) -> None:
        links = link([one.layout.frame() for one in members], self._spec.within, self._parents)
        system, numbers = (
            system_of(links, assessed, fewest),
            np.concatenate([self._numbers[one.name] for one in members]),
        )
        already = self._union([other for other in self.hidden if other.where == measure.where])[numbers]
        pattern = suppress(system, np.bincount(links.cells, already, len(system.values)) > 0) & system.published
        self.hidden[measure] = np.bincount(numbers, pattern[links.cells], len(self._nothing)) > 0
        self._shown[measure] = np.unique(numbers[assessed["published"] & (assessed["contributors"] > 0)])
        self._sensitive[measure] = int(np.count_nonzero(system.sensitive & system.published))

    def join_derived(self) -> None:
        """An expression ties its result to its inputs, so their totals are hidden in the same cells."""
        columns = self._spec.columns
        totals = [measure for measure in self.hidden if measure.variable]
        families = {measure: {measure} for measure in totals}
        for one, other in combinations(totals, 2):
            roots = [columns.roots([str(measure.variable)]) for measure in (one, other)]
            if one.where == other.where and one.variable != other.variable and roots[0] & roots[1]:
                family = families[one] | families[other]
                families.update(dict.fromkeys(family, family))
        joined = {measure: self._union(list(family)) for measure, family in families.items()}
        for measure, pattern in joined.items():
            self.hidden[measure][self._shown[measure]] = pattern[self._shown[measure]]

    def _union(self, measures: list[Measure]) -> BoolArray:
        found: BoolArray = np.any([self._nothing, *(self.hidden[m] for m in measures if m in self.hidden)], axis=0)
        return found

    def in_table(self, one: Placed, measures: list[Measure]) -> BoolArray:
        return self._union(measures)[self._numbers[one.name]]

    def counts(self, measure: Measure) -> dict[str, int]:
        sensitive = self._sensitive[measure]
        return {
            "occupied cells": len(self._shown[measure]),
            "sensitive": sensitive,
            "covering": int(self.hidden[measure].sum()) - sensitive,
        }
