"""The values that a table's statistics add up, for the census or for a reinterview's two visits."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, column, numbers
from crossfoot.methods.exact import to_decimals
from crossfoot.methods.layout import Layout
from crossfoot.methods.quantities import Quantity, Variable
from crossfoot.methods.vocabulary import Statistic


def selection(records: pd.DataFrame, where: str | None) -> BoolArray:
    """The records that a table's filter lets in. A missing value keeps a record out."""
    if where is None:
        return np.ones(len(records), dtype=bool)
    selected: BoolArray = column(records, where).to_numpy(dtype=bool, na_value=False)
    return selected


class CellValues:
    """Makes each variable once, so that statistics which share one share the work on it."""

    def __init__(self, records: pd.DataFrame, layout: Layout, selected: BoolArray, decimals: Mapping[str, int]) -> None:
        self.records, self.layout, self.decimals = records, layout, decimals
        self.placement = layout.place(records, selected)
        self._variables: dict[object, Variable] = {}

    def counted(self, statistic: Statistic) -> Variable:
        """1 for each record whose values are known."""
        gaps = self._with_gaps(statistic)
        return self._variable(gaps, lambda: self.records[list(gaps)].notna().all(axis=1).to_numpy() * 1.0)

    def quantity(self, statistic: Statistic, shift: float = 0.0) -> Quantity:
        """The totals behind a statistic. `shift` is taken from each value of a mean."""
        counted = self.counted(statistic)
        gaps = self._with_gaps(statistic)

        def known(name: str) -> Variable:
            return self._variable(
                (name, gaps, shift), lambda: np.where(counted.values > 0, numbers(self.records, name) - shift, 0.0)
            )

        match statistic.kind:
            case "count":
                return Quantity(counted)
            case "share":
                return Quantity(counted, counted, self.layout.across_last())
            case "total":
                return Quantity(self._rounded(statistic.variables[0], known(statistic.variables[0])))
            case "mean":
                return Quantity(known(statistic.variables[0]), counted)
            case _:
                return Quantity(known(statistic.variables[0]), known(statistic.variables[1]))

    def at_most(self, statistic: Statistic, cells: IntArray, thresholds: FloatArray) -> Quantity:
        """The share of the values at or below the threshold, in the cells of one grouping."""
        limits = np.append(thresholds, np.nan)[self.homes(cells)]
        below = numbers(self.records, statistic.variables[0]) <= limits
        return Quantity(Variable(self.placement, below.astype(np.float64)), self.counted(statistic))

    def homes(self, cells: IntArray) -> IntArray:
        """Each record's position among the cells of one grouping, or -1."""
        of_leaves = self.placement.members[:, cells] @ np.arange(1, len(cells) + 1)
        homes: IntArray = np.append(of_leaves, 0).astype(np.int32)[self.placement.leaves] - 1
        return homes

    def _rounded(self, name: str, variable: Variable) -> Variable:
        """A total adds values rounded to their decimals. Mostly that changes none, and a mean's work is shared."""
        if (key := (name, "rounded")) not in self._variables:
            values = to_decimals(variable.values, self.decimals.get(name))
            self._variables[key] = (
                variable if np.array_equal(values, variable.values) else Variable(self.placement, values)
            )
        return self._variables[key]

    def _with_gaps(self, statistic: Statistic) -> tuple[str, ...]:
        return tuple(sorted({name for name in statistic.variables if column(self.records, name).hasnans}))

    def _variable(self, key: object, values: Callable[[], FloatArray]) -> Variable:
        if key not in self._variables:
            self._variables[key] = Variable(self.placement, values())
        return self._variables[key]
