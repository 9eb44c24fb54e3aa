"""The values that a table's statistics add up, for the census or for a reinterview's two visits."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Self

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, by_pieces, column, constant, numbers
from crossfoot.methods.cells.exact import to_decimals
from crossfoot.methods.cells.layout import Layout
from crossfoot.methods.cells.quantities import Quantity, Variable


def selection(records: pd.DataFrame, where: str | None) -> BoolArray:
    """The records that a table's filter lets in. A missing value keeps a record out."""
    if where is None:
        return np.ones(len(records), dtype=bool)
    selected: BoolArray = column(records, where).to_numpy(dtype=bool, na_value=False)
    return selected


class CellValues:
    """The parts from which a statistic builds its quantity.

    Each variable is made once, so that statistics which share one share the work on it.
    """

    def __init__(self, records: pd.DataFrame, layout: Layout, selected: BoolArray, decimals: Mapping[str, int]) -> None:
        self.records, self.layout, self.decimals = records, layout, decimals
        self.placement = layout.place(records, selected)
        self._variables: dict[object, Variable] = {}

    def with_records(self, records: pd.DataFrame) -> Self:
        """Other values for the same records in the same cells, none of them rounded."""
        other = copy.copy(self)
        other.records, other.decimals, other._variables = records, {}, {}
        return other

    def counted(self, known: Iterable[str] = ()) -> Variable:
        """1 for each record that has all these variables."""
        gaps = self._with_gaps(known)
        return self._variable(
            gaps,
            lambda: (
                self.records[list(gaps)].notna().all(axis=1).to_numpy() * 1.0
                if gaps
                else constant(1, len(self.records))
            ),
        )

    def amounts(self, name: str, known: Iterable[str] = (), shift: float = 0.0) -> Variable:
        """A variable's values less `shift`, for the records that have it and all those in `known`."""
        gaps = self._with_gaps([name, *known])
        return self._variable(
            (name, gaps, shift),
            lambda: (
                np.where(self.counted(gaps).values > 0, numbers(self.records, name) - shift, 0.0)
                if gaps or shift
                else numbers(self.records, name)
            ),
        )

    def rounded_amounts(self, name: str) -> Variable:
        """The values rounded to their decimals. Mostly that changes none, and the work on `amounts` is shared."""
        if (key := (name, "rounded")) not in self._variables:
            plain = self.amounts(name)
            values = to_decimals(plain.values, self.decimals.get(name))
            self._variables[key] = plain if np.array_equal(values, plain.values) else Variable(self.placement, values)
        return self._variables[key]

    def at_most(self, name: str, cells: IntArray, thresholds: FloatArray) -> Variable:
        """1 for each record whose value is at or below its cell's threshold, in the cells of one grouping."""
        limits, values = np.append(thresholds, np.nan), numbers(self.records, name)
        marks = by_pieces(lambda some, homes: (some <= limits[homes]) * 1.0, values, self.placement.homes(cells))
        return Variable(self.placement, marks)

    def total(self, variable: Variable) -> Quantity:
        return Quantity(variable)

    def ratio(self, numerator: Variable, denominator: Variable, bases: IntArray | None = None) -> Quantity:
        """One total over another. With `bases`, each cell takes its denominator from that cell."""
        return Quantity(numerator, denominator, bases)

    def _with_gaps(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted({name for name in names if column(self.records, name).hasnans}))

    def _variable(self, key: object, values: Callable[[], FloatArray]) -> Variable:
        if key not in self._variables:
            self._variables[key] = Variable(self.placement, values())
        return self._variables[key]
