"""What imputation means for one table: its variance, how much of each figure is imputed, and signs of a wrong model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, divide, indicator, numbers
from crossfoot.methods.cells.quantities import Placement, Quantity
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.editing.imputation import Imputation
from crossfoot.methods.tables.sources.source import UNSEEN, Part
from crossfoot.methods.variance.of_imputation import ImputationVariance, Recipients, linearised
from crossfoot.methods.variance.survey import Survey
from crossfoot.methods.weighting.controls import build_controls

_BIAS = 3.0  # standard errors


@dataclass(frozen=True)
class _Stack:
    """The recipients in each version, followed by their donors as they are and as refilled.

    `refilled` adds up each donor's c from those.
    """

    values: CellValues
    variance: ImputationVariance
    refilled: Matrix
    is_controlled: bool


class ImputedCells:
    def __init__(self, imputation: Imputation, survey: Survey, values: CellValues, where: str | None) -> None:
        self._imputation, self._survey, self._values, self._where = imputation, survey, values, where
        controls = survey.calibration.controls if survey.calibration else None
        self._controlled = [*controls.levels, *controls.table["variable"].dropna().unique()] if controls else []
        self._filter = [where] if where else []
        self._stacks: dict[tuple[str, ...], _Stack | None] = {}

    def part(
        self,
        variables: Sequence[str],
        quantity_of: Callable[[CellValues], Quantity],
        real: Quantity,
        fit: tuple[FloatArray, FloatArray],
        cells: IntArray,
    ) -> Part:
        """A margin is judged by its own variables alone, so that it has one variance in every table."""
        result, (guessed, unmeasured) = Part.of(np.zeros(len(cells))), self._doubted(variables)
        wanted: dict[tuple[str, ...], BoolArray] = {}
        for own, names in self._groupings(variables):
            names = self._imputation.behind([*names, *self._controlled])
            wanted[names] = wanted.get(names, False) | np.isin(cells, own)
        self._stacks = {names: stack for names, stack in self._stacks.items() if names in wanted}
        for names, is_wanted in ((names, one) for names, one in wanted.items() if one.any()):
            if names not in self._stacks:
                self._stacks[names] = self._stack(names)
            if (stack := self._stacks[names]) is None:
                continue
            own, stacked = cells[is_wanted], quantity_of(stack.values)
            variances, noise, is_moved = stack.variance.variances(real, stacked, fit, own)
            shifts = linearised(stack.refilled, stacked, fit, own)
            is_biased = shifts.sum(axis=0) ** 2 > _BIAS**2 * shifts.power(2).sum(axis=0)
            is_fixed = (is_moved & stack.is_controlled) | (real.base_of(own) == own) & (real.bases is not None)
            flags = {"imputation_bias": is_biased & ((variances > 0) | ~is_fixed), UNSEEN: guessed[own] & ~is_fixed}
            variances = np.where(unmeasured[own] & ~is_fixed, np.nan, variances)
            result.put(np.flatnonzero(is_wanted), Part(variances, noise, np.zeros(len(own)), flags))
        return result

    def _stack(self, names: Sequence[str]) -> _Stack | None:
        """A record's error is booked as that of the first of these variables in which it was imputed."""
        imputation, weights = self._imputation, self._survey.weights
        doubts, is_in = {name: imputation.doubts[name] for name in names}, np.zeros(len(weights), dtype=bool)
        for doubt in doubts.values():
            is_in[doubt.rows] = True
        if not len(rows := np.flatnonzero(is_in & (weights > 0))):
            return None
        own = {name: np.flatnonzero(weights[doubt.rows] > 0) for name, doubt in doubts.items()}
        places = {name: np.searchsorted(rows, doubt.rows[own[name]]) for name, doubt in doubts.items()}
        donors, is_modelled, drawn = rows.copy(), np.zeros(len(rows), dtype=bool), np.tile(rows, (2, 1))
        for name, doubt in reversed(doubts.items()):
            at, kept = places[name], own[name]
            donors[at], is_modelled[at], drawn[:, at] = (
                doubt.donors[kept],
                doubt.is_modelled[kept],
                doubt.drawn[:, kept],
            )
        versions, spares = (len(part) for part in (doubt.versions, doubt.refills))
        others = {}
        for name, doubt in doubts.items():
            at, kept = places[name], own[name]
            is_same = (doubt.donors[kept] == donors[at]) & (donors[at] != rows[at])
            layers = [
                (1 + np.arange(versions)[:, None]) * len(rows) + at,
                (2 + versions + np.arange(spares)[:, None]) * len(rows) + at[is_same],
            ]
            values = doubt.versions[:, kept], doubt.refills[:, kept[is_same]]
            others[name] = np.concatenate(layers, axis=None), np.concatenate(values, axis=None)
        frame = imputation.with_values(np.append(np.tile(rows, 1 + versions), np.tile(donors, 1 + spares)), others)
        height = (1 + versions) * len(rows)
        recipients = Recipients(rows, donors, is_modelled, drawn, 1 + versions, self._controls(frame.iloc[:height]))
        booking = indicator(pd.factorize(donors)[0], values=weights[rows]).T.tocsr()
        refilled = sparse.hstack(
            [Matrix((booking.shape[0], height)), -booking, *[booking / spares] * spares], format="csr"
        )
        cells = CellValues(frame, self._values.layout, selection(frame, self._where), self._values.decimals)
        return _Stack(cells, ImputationVariance(self._survey, recipients), refilled, recipients.controls is not None)

    def _controls(self, frame: pd.DataFrame) -> Matrix | None:
        calibration = self._survey.calibration
        if calibration is None or not self._imputation.behind(self._controlled):
            return None
        return build_controls(frame, calibration.controls.table).matrix

    def _groupings(self, variables: Sequence[str]) -> Iterator[tuple[IntArray, tuple[str, ...]]]:
        """Each grouping's cells, and the imputed variables that decide their figures."""
        layout = self._values.layout
        for grouping in layout.groupings:
            yield (
                layout.cells_of(grouping),
                self._imputation.behind([*variables, *sorted(compress(layout.by, grouping)), *self._filter]),
            )

    def _doubted(self, variables: Sequence[str]) -> tuple[BoolArray, BoolArray]:
        """The cells that a value from a donor could have moved, and those where one came from the only donor."""
        layout, weights = self._values.layout, self._survey.weights
        is_open = [bool(self._imputation.behind([name])) for name in layout.by]
        margins = layout.find(np.where(is_open, layout.totals, layout.codes))
        margins, found = np.where(margins < 0, np.arange(len(layout)), margins), np.zeros((2, len(layout)), dtype=bool)
        counts: dict[str, list[FloatArray]] = {}
        for cells, names in self._groupings(variables):
            for name in names:
                doubt, placement = self._imputation.doubts[name], self._values.placement
                if name not in counts:
                    some = Placement(placement.leaves[doubt.rows], placement.members)
                    if self._imputation.behind(self._filter):  # those imputed out of it could have been in
                        some = layout.place(self._values.records.iloc[doubt.rows], np.ones(len(doubt.rows), bool))
                    marks = doubt.donors != doubt.rows, doubt.is_unmeasured
                    counts[name] = [some.by_cell(mark * weights[doubt.rows]) for mark in marks]
                found[:, cells] |= np.array(counts[name])[:, margins[cells]] > 0
        return found[0], found[1]

    def shares(self, variables: Sequence[str], *, by_amount: bool) -> FloatArray:
        """How much of each cell rests on imputed values: of its weight, or at most of any of its amounts."""
        values, result = self._values, np.zeros(len(self._values.layout))
        weights = values.counted(variables).values * self._survey.weights
        sizes = [weights * np.abs(np.nan_to_num(numbers(values.records, name))) for name in variables if by_amount]
        found: dict[tuple[str, ...], FloatArray] = {(): result.copy()}
        for cells, names in self._groupings(variables):
            if names not in found:
                is_changed = self._imputation.changed(names)
                of_weight, *of_amounts = (
                    divide(values.placement.by_cell(size * is_changed), values.placement.by_cell(size))
                    for size in (weights, *sizes)
                )
                most = np.fmax.reduce(of_amounts) if of_amounts else of_weight
                found[names] = np.nan_to_num(np.where(np.isnan(most), of_weight, most))
            result[cells] = found[names][cells]
        return result
