"""The response variance of every cell of a table, from the pooled models and the cell's own census records.

Each variable that can change adds its part: a number through the values that are added up, and a classifier or
a filter by moving records in and out of the cell.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    compact,
    constant,
    divide,
    first_members,
    group_codes,
    in_32_bits,
    numbers,
    sums,
)
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.methods.reinterview.error_models import LevelModel, NumberModel, model_of
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.reinterview.matching import Reinterview
from crossfoot.methods.reinterview.unseen import unseen_by_design, unseen_on_average
from crossfoot.methods.weighting.left_out import classifiers_in

_STEP_TO_NORMAL = 1 / np.sqrt(np.pi)  # a normal error crosses a threshold this often, beside a step of its deviation


@dataclass(frozen=True)
class _Effect:
    """What each record adds to a quantity's two totals, if it errs. It is looked up in the cells `at`."""

    quantity: Quantity
    ratios: FloatArray
    at: IntArray

    def _combined(self, top: FloatArray, cross: FloatArray, bottom: FloatArray) -> FloatArray:
        bases = self.quantity.base_of(self.at)
        result: FloatArray = top[self.at] - 2 * self.ratios * cross[self.at] + self.ratios**2 * bottom[bases]
        return result

    def squares(self, *weights: FloatArray) -> FloatArray:
        """Σ weights × effect²."""
        top, bottom = self.quantity.numerator, self.quantity.denominator
        own = top.totals(top.values, *weights)
        if bottom is None:
            return own[self.at]
        return self._combined(own, top.totals(bottom.values, *weights), bottom.totals(bottom.values, *weights))

    def group_squares(self, weights: FloatArray, groups: IntArray, coefficients: FloatArray) -> FloatArray:
        """Σ coefficient × (a group's Σ weight × effect)², with a coefficient for each group."""

        def by_group(variable: Variable) -> Matrix:
            return variable.placement.by_group(groups, len(coefficients), variable.values, weights)

        top = by_group(self.quantity.numerator)
        own: FloatArray = top.power(2).T @ coefficients
        if self.quantity.denominator is None:
            return own[self.at]
        bottom, bases = by_group(self.quantity.denominator), self.quantity.bases
        cross = top.multiply(bottom if bases is None else bottom[:, bases]).T @ coefficients
        return self._combined(own, cross, bottom.power(2).T @ coefficients)


@dataclass(frozen=True)
class Pooled:
    """In each cell: the two parts of the variance, NaN if a model is lacking, and the second's variance."""

    simple: FloatArray
    correlated: FloatArray
    noise: FloatArray


class PooledError:
    def __init__(self, reinterview: Reinterview, values: CellValues, where: str | None) -> None:
        self.reinterview, self.survey, self.where = reinterview, reinterview.survey, where
        self.values, self.layout = values.with_records(values.records), values.layout

    def variances(
        self,
        variables: Sequence[str],
        quantity_of: Callable[[CellValues], Quantity],
        fit: tuple[FloatArray, FloatArray],
        is_smooth: bool,
    ) -> Pooled:
        quantity, ratios, sources = quantity_of(self.values), np.nan_to_num(fit[0]), self.reinterview.sources
        parts = [
            self._of_number(name, quantity_of, quantity, ratios, is_smooth)
            for name in dict.fromkeys(variables)
            if name in sources
        ]
        classifiers = [name for name in self.layout.by if name in sources]
        tied = [name for name in classifiers if sources[name] & sources.get(self.where or "", frozenset())]
        parts += [
            self._of_classifier(name, variables, quantity, quantity, ratios) for name in classifiers if name not in tied
        ]
        if self.where in sources:
            parts.append(self._of_filter(str(self.where), tied, variables, quantity_of, quantity, ratios))
        if quantity.bases is not None:  # the share of a parent's only part is 1, whoever is in it
            parts = [part * (np.bincount(quantity.bases)[quantity.bases] > 2) for part in parts]
        simple, correlated, deviations = np.sum([np.zeros((3, len(ratios))), *parts], axis=0) * divide(
            1.0, fit[1] ** 2, 0.0
        )
        return Pooled(np.maximum(simple, 0), np.maximum(correlated, 0), deviations**2)

    def _of_number(
        self,
        name: str,
        quantity_of: Callable[[CellValues], Quantity],
        quantity: Quantity,
        ratios: FloatArray,
        is_smooth: bool,
    ) -> FloatArray:
        """The effect of an error is what the quantity's values gain when the answer moves by its deviation."""
        model, everywhere = model_of(self.reinterview, name), np.arange(len(ratios))
        if not isinstance(model, NumberModel):
            return np.full((3, len(ratios)), np.nan)
        records, weights, given = self.values.records, self.survey.weights, numbers(self.reinterview.records, name)

        def effect(sign: int) -> _Effect:
            shifted = by_pieces(lambda own, first: own + sign * model.deviations(first), numbers(records, name), given)
            answers = pd.Series(shifted, records.index, copy=False)
            moved = quantity_of(self.values.with_records(records.assign(**{name: answers})))
            gains = [
                after
                and before
                and Variable(
                    before.placement,
                    compact(by_pieces(lambda one, other: sign * (one - other), after.values, before.values)),
                )
                for after, before in ((moved.numerator, quantity.numerator), (moved.denominator, quantity.denominator))
            ]
            below = gains[1] if gains[1] and gains[1].values.any() else None
            return _Effect(Quantity(gains[0] or quantity.numerator, below, quantity.bases), ratios, everywhere)

        effects = [effect(1)] if is_smooth else [effect(1), effect(-1)]
        simple = np.mean([one.squares(weights) for one in effects], axis=0)
        paired = np.mean([self._paired(one) for one in effects], axis=0)
        deviations = partial(by_pieces, model.deviations, given)
        left = self._left_by_controls(name, effects[0], simple, deviations) if is_smooth else 1.0
        simple *= self.survey.design.is_finite * (1 if is_smooth else _STEP_TO_NORMAL)
        result: FloatArray = np.array([simple, model.correlation * paired, np.sqrt(model.noise) * paired]) * left
        return result

    def _of_classifier(
        self, name: str, variables: Sequence[str], around: Quantity, quantity: Quantity, ratios: FloatArray
    ) -> FloatArray:
        """Any record of the cell with this classifier at Total could have come in. `around` is their quantity."""
        layout, sources, place = self.layout, self.reinterview.sources, self.layout.by.index(name)
        linked = [other for other, one in enumerate(layout.by) if sources.get(one, frozenset()) & sources[name]]
        codes, is_kept = layout.codes.copy(), layout.codes != layout.totals
        codes[:, linked] = layout.totals[linked]
        parents, own = layout.find(codes), np.arange(len(layout))
        # Classifiers that follow from one answer change together, so the finest in a cell stands for them all.
        sizes = is_kept[:, linked] * (layout.totals[linked] * len(layout.by) + linked)
        applies = is_kept[:, place] & (sizes.argmax(axis=1) == linked.index(place))
        is_across = (
            quantity.bases is not None and len(layout.by) - 1 in linked and applies & ~is_kept[quantity.bases, place]
        )
        whole, inside = (
            _Effect(one, ratios * ~np.asarray(is_across), at)
            for one, at in ((around, np.where(parents < 0, own, parents)), (quantity, own))
        )
        labels = np.array([*layout.levels[place], MISSING, TOTAL])[layout.codes[:, place]]
        return np.where(applies, self._of_levels(name, labels, variables, whole, inside), 0.0)

    def _of_filter(
        self,
        name: str,
        tied: Sequence[str],
        variables: Sequence[str],
        quantity_of: Callable[[CellValues], Quantity],
        quantity: Quantity,
        ratios: FloatArray,
    ) -> FloatArray:
        """The classifiers that are `tied` to it follow from the same answer, so one change must not count twice."""
        unfiltered, own = (
            CellValues(self.values.records, self.layout, self.survey.weights > 0, {}),
            np.arange(len(ratios)),
        )
        whole, inside = (_Effect(one, ratios, own) for one in (quantity_of(unfiltered), quantity))
        result = self._of_levels(name, np.full(len(own), "True"), variables, whole, inside)
        for other in tied:
            result = np.maximum(result, self._of_classifier(other, variables, whole.quantity, quantity, ratios))
        for other in tied:
            place, visits = self.layout.by.index(other), (self.values.records, self.reinterview.second)
            seen = {str(level) for visit in visits for level in visit[other][selection(visit, name)].unique()}
            is_possible = np.array([*(level in seen for level in self.layout.levels[place]), True, True])
            result = result * is_possible[self.layout.codes[:, place]]
        return result

    def _of_levels(
        self, name: str, labels: Any, variables: Sequence[str], whole: _Effect, inside: _Effect
    ) -> FloatArray:
        model, weights = model_of(self.reinterview, name), self.survey.weights
        if not isinstance(model, LevelModel):
            return np.full((3, len(labels)), np.nan)
        levels, sizes = model.levels.get_indexer(labels), np.ones(len(labels))
        if whole.quantity.denominator is None and (edges := self._at_the_edge(name, variables, model)) is not None:
            sizes = edges[levels]
            whole, inside = (replace(one, quantity=_counting(one.quantity)) for one in (whole, inside))
        of_all, of_own, paired = whole.squares(weights), inside.squares(weights), self._paired(whole)
        simple = (
            (model.leaving[levels] * of_own + model.joining[levels] * (of_all - of_own))
            / 2
            * self.survey.design.is_finite
        )
        left = self._left_by_controls(name, whole, of_all, None)
        result: FloatArray = np.array(
            [simple, model.covariances[levels] * paired, np.sqrt(model.noise[levels]) * paired]
        )
        return result * sizes * left

    def _at_the_edge(self, name: str, variables: Sequence[str], model: LevelModel) -> FloatArray | None:
        """For classes of the very variable that is added up: each level's mean square among the records that changed.

        Only those near a class's limits change it, so the squares of the others say nothing.
        """
        reinterview, (first, second), count = self.reinterview, model.visits, len(model.levels)
        if not variables or not reinterview.sources.get(variables[0], frozenset()) & reinterview.sources[name]:
            return None
        answers = (
            numbers(reinterview.records, variables[0])[model.pairs.positions],
            numbers(reinterview.second, variables[0])[model.pairs.rows],
        )
        levels, changed = np.append(first, second), np.tile(first != second, 2)
        return divide(
            sums(levels, np.nan_to_num(np.concatenate(answers)) ** 2 * changed, count),
            sums(levels, changed, count),
            0.0,
        )

    def _paired(self, effect: _Effect) -> FloatArray:
        """Σ over the pairs in one workload of the weighted effects' product, as far as sampling does not see it."""
        result, weights = np.zeros(len(effect.at)), self.survey.weights
        if terms := _workload_terms(self.reinterview):
            result -= effect.squares(reduce(add, [coefficients for _, coefficients in terms]), weights, weights)
            for groups, coefficients in terms:
                result += effect.group_squares(weights, groups, coefficients[first_members(groups)])
        return result

    def _left_by_controls(
        self, name: str, effect: _Effect, squares: FloatArray, deviations: Callable[[], FloatArray] | None
    ) -> FloatArray:
        """The share of the error that remains after the margin on this variable that takes up most of it."""
        weights, taken, sources = self.survey.weights, np.zeros(len(squares)), self.reinterview.sources
        if self.survey.calibration is None:
            return 1 - taken
        controls = self.survey.calibration.controls
        for margin in range(len(controls.outside)):
            by, variable = (
                classifiers_in(controls, margin),
                controls.table["variable"].iloc[controls.members(margin)[0]],
            )
            if not (variable == name if deviations is not None else name in by and pd.isna(variable)):
                continue
            steady = [controls.levels[other][0] for other in by if not sources.get(other, frozenset()) & sources[name]]
            groups, along = (
                group_codes(np.zeros(len(weights)), *steady),
                np.ones(len(weights)) if deviations is None else deviations(),
            )
            is_controlled = sums(groups, abs(controls.matrix[:, controls.members(margin)]).sum(axis=1)) > 0
            explained = effect.group_squares(
                weights * along, groups, divide(is_controlled * 1.0, sums(groups, weights * along**2), 0.0)
            )
            taken = np.maximum(taken, divide(explained, squares, 0.0))
        return np.where(taken > 1 - 1e-9, 0.0, 1 - taken)


def _counting(quantity: Quantity) -> Quantity:
    return Quantity(Variable(quantity.numerator.placement, constant(1, len(quantity.numerator.values))))


def _workload_terms(reinterview: Reinterview) -> tuple[tuple[IntArray, FloatArray], ...]:
    """With supplied replicates, every pair has the average of the reinterviewed pairs' unseen parts."""
    if "workloads" not in reinterview.memo:
        survey, workloads, kernel = reinterview.survey, reinterview.workloads, Kernel(())
        if workloads is not None and reinterview.correlated != "none":
            kernel = Kernel.same(workloads)
            if survey.replicates and survey.replicates.supplied:
                share = unseen_on_average(survey, Kernel.same(workloads[reinterview.positions]), reinterview.positions)
                kernel = Kernel(((kernel.terms[0][0], kernel.terms[0][1] * share),))
            elif not survey.design.is_census:
                kernel = kernel * unseen_by_design(survey.design, np.arange(len(workloads)))
        reinterview.memo["workloads"] = tuple((in_32_bits(groups), compact(values)) for groups, values in kernel.terms)
    terms: tuple[tuple[IntArray, FloatArray], ...] = reinterview.memo["workloads"]
    return terms
