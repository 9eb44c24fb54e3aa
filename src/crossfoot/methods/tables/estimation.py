"""One table's estimates and their variances: the work that every statistic and every source shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, numbers
from crossfoot.methods.cells import exact
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.cells.values import CellValues
from crossfoot.methods.reinterview.response_error import ResponseError
from crossfoot.methods.tables.imputed import ImputedCells
from crossfoot.methods.tables.quantiles import Distributions, in_order
from crossfoot.methods.tables.sources import SOURCES
from crossfoot.methods.tables.sources.source import Part, Source
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.methods.variance import intervals
from crossfoot.methods.variance.survey import Survey

QuantityOf = Callable[[CellValues], Quantity]
_SMALL_CELL, _FEWEST_FOR_QUANTILE = 30, 5  # records
_SKEWED_CV = 0.1


@dataclass(frozen=True)
class Sizes:
    """For each cell: its records, their weight, and the degrees of freedom."""

    records: FloatArray
    weights: FloatArray
    freedom: FloatArray

    def at(self, cells: IntArray) -> "Sizes":
        return Sizes(self.records[cells], self.weights[cells], self.freedom[cells])


@dataclass(frozen=True)
class Linearised:
    """A statistic's figures in the `cells` of some `groupings`, and the quantity whose variance stands for theirs.

    `fit` has the quantity's value and denominator in every cell of the table. If the statistic `is_smooth`,
    the two variances are the same; otherwise one is scaled into the other afterwards.
    """

    variables: tuple[str, ...]
    groupings: Sequence[tuple[bool, ...]]
    cells: IntArray
    estimate: FloatArray
    unrounded: FloatArray
    quantity_of: QuantityOf
    quantity: Quantity
    fit: tuple[FloatArray, FloatArray]
    is_smooth: bool


@dataclass(frozen=True)
class Estimates:
    """One statistic in every cell. `text` has exact decimals, and `limits` an interval that was found on the way."""

    estimate: FloatArray
    unrounded: FloatArray
    parts: dict[Source, Part]
    text: NDArray[np.str_] | None = None
    limits: tuple[FloatArray, FloatArray] | None = None


@dataclass(frozen=True)
class Figures:
    """Estimates with their whole variance, and the intervals that a statistic may choose from.

    A cell's sampling variance `is_unseen` if it came out as zero, but is not.
    """

    estimate: FloatArray
    variances: FloatArray
    sizes: Sizes
    bases: IntArray
    is_finite: bool
    confidence: float
    is_census: bool
    is_never_negative: bool
    is_unseen: BoolArray
    unseen_weight: float

    def usual(self) -> tuple[FloatArray, FloatArray]:
        """On the log scale in a small or imprecise cell of a sample, if no value is negative. Otherwise symmetric."""
        low, high = self.symmetric()
        if self.is_census or not self.is_never_negative:
            return np.where(self.is_never_negative & (self.sizes.records == 0), np.maximum(low, 0), low), high
        is_skewed = (self.sizes.records < _SMALL_CELL) | (self.variances > (_SKEWED_CV * self.estimate) ** 2)
        factors = np.exp(np.minimum(divide(high - self.estimate, self.estimate, 0.0), 10))
        is_skewed &= self.estimate > 0
        return np.where(is_skewed, self.estimate / factors, low), np.where(is_skewed, self.estimate * factors, high)

    def of_count(self) -> tuple[FloatArray, FloatArray]:
        """An empty cell may hold as many as a Poisson count of 0 allows, each with a typical weight."""
        low, high = self.usual()
        is_unseen = self.is_unseen & (self.sizes.records == 0)
        most = -np.log((1 - self.confidence) / 2) * self.unseen_weight
        return np.where(is_unseen, 0, np.maximum(low, 0)), np.where(is_unseen, np.fmax(high, most), high)

    def symmetric(self) -> tuple[FloatArray, FloatArray]:
        reach = intervals.critical_values(self.sizes.freedom, self.confidence) * np.sqrt(self.variances)
        reach = np.where(self.is_unseen & (self.variances == 0), np.nan, reach)
        return self.estimate - reach, self.estimate + reach

    def korn_graubard(self) -> tuple[FloatArray, FloatArray]:
        """For proportions. A margin's own share, and that of its only part, is 1 for certain."""
        counts, bases = self.sizes.records, self.bases
        effective = divide(counts, np.maximum(1 - divide(counts, self.sizes.weights), 0), np.inf)
        sizes = np.where(np.bincount(bases)[bases] <= 2, np.inf, effective if self.is_finite else counts)
        sizes[bases] = np.inf
        low, high = intervals.korn_graubard(
            self.estimate, self.variances, counts, sizes, self.sizes.freedom, self.confidence
        )
        # A share of 0 or 1 shows no sampling variance, but may have another kind.
        is_doubted = ((self.estimate <= 0) | (self.estimate >= 1)) & (self.variances > 0)
        lower, upper = np.clip(self.symmetric(), 0, 1)
        return np.where(is_doubted, np.fmin(low, lower), low), np.where(is_doubted, np.fmax(high, upper), high)


@dataclass(frozen=True)
class Estimation:
    survey: Survey
    values: CellValues
    response_error: ResponseError | None
    confidence: float
    imputed: ImputedCells | None = None
    _sizes: dict[Variable, Sizes] = field(default_factory=dict)

    def sizes(self, statistic: Statistic) -> Sizes:
        return self.sizes_of(statistic.variables)

    def sizes_of(self, variables: Sequence[str]) -> Sizes:
        """Of the records that have these variables, and a weight."""
        counted, weights = self.values.counted(variables), self.survey.weights
        if counted not in self._sizes:
            live = counted if weights.min() > 0 else Variable(counted.placement, counted.values * (weights > 0))
            counts = live.placement.by_cell(live.values)
            freedom = intervals.degrees_of_freedom(self.survey, live, counts)
            self._sizes[counted] = Sizes(counts, live.totals(weights), freedom)
        return self._sizes[counted]

    def missing_shares(self, statistic: Statistic) -> FloatArray:
        """The share of each cell's weight that lacks one of the statistic's variables."""
        everyone = self.values.counted()
        if self.values.counted(statistic.variables) is everyone:
            return np.zeros(len(self.values.layout))
        return 1 - divide(self.sizes(statistic).weights, everyone.totals(self.survey.weights), 1.0)

    def is_full_count(self, sizes: Sizes) -> BoolArray:
        """A sample's weights may average 1 without its records being all that there are."""
        is_full: BoolArray = np.isclose(sizes.records, sizes.weights) & self.survey.design.is_finite
        return is_full

    def by_linearisation(self, statistic: Statistic) -> Estimates:
        survey, layout, plain = self.survey, self.values.layout, statistic.quantity(self.values)
        fit = plain.evaluate(survey.weights)
        unrounded = estimate = fit[0]
        text = None
        if statistic.is_additive and survey.rounding:
            text = self._printed_totals(statistic, plain.numerator, survey.rounding.weights)
            estimate = text.astype(np.float64)
        elif survey.rounding:
            estimate = plain.evaluate(survey.rounding.weights)[0]
        quantity_of = statistic.linearisation(self.values)
        quantity = quantity_of(self.values)
        if (quantity.numerator, quantity.denominator) != (plain.numerator, plain.denominator):
            fit = quantity.evaluate(survey.weights)
        cells = np.arange(len(layout))
        figures = Linearised(
            statistic.variables, layout.groupings, cells, estimate, unrounded, quantity_of, quantity, fit, True
        )
        return Estimates(estimate, unrounded, {source: source.variances(self, figures) for source in SOURCES}, text)

    def _printed_totals(self, statistic: Statistic, variable: Variable, weights: IntArray) -> NDArray[np.str_]:
        values, decimals = variable.values, 0
        for name in statistic.variables:
            decimals = self.values.decimals[name] if name in self.values.decimals else exact.decimals_of(values)
        return exact.exact_totals(self.values.placement, values, weights, decimals, statistic.text)

    def by_woodruff(
        self, statistic: Statistic, probability: float, share_at: Callable[[tuple[IntArray, FloatArray]], QuantityOf]
    ) -> Estimates:
        """Quantiles: the interval for the share at or below each, read back through the values."""
        survey, layout, weights = self.survey, self.values.layout, self.survey.weights
        values, sizes = numbers(self.values.records, statistic.variables[0]), self.sizes(statistic)
        ascending = in_order(values, (self.values.placement.leaves >= 0) & ~np.isnan(values) & (weights > 0))
        estimate, unrounded, low, high = np.full((4, len(layout)), np.nan)
        whole_parts = {source: Part.of(np.full(len(layout), np.nan)) for source in SOURCES}
        for grouping in layout.groupings:
            cells = layout.cells_of(grouping)
            ordered = Distributions(values, ascending, self.values.placement.homes(cells), len(cells))
            (unrounded[cells],) = ordered.quantiles(weights, probability)
            (estimate[cells],) = ordered.quantiles((survey.rounding or survey).weights, probability)
            quantity_of = share_at((cells, unrounded[cells]))
            quantity = quantity_of(self.values)
            fit = quantity.evaluate(weights)
            found = estimate[cells], unrounded[cells]
            figures = Linearised(statistic.variables, [grouping], cells, *found, quantity_of, quantity, fit, False)
            parts = {source: source.variances(self, figures) for source in SOURCES}
            of_share = np.sum(
                [source.counted(part) for source, part in parts.items() if not part.is_of_estimate], axis=0
            )
            noise = np.nan_to_num([part.noise for part in parts.values() if not part.is_of_estimate]).sum(axis=0)
            freedom = intervals.satterthwaite(sizes.freedom[cells], of_share, noise)
            critical = intervals.critical_values(freedom, self.confidence)
            reach, shares = critical * np.sqrt(of_share), fit[0][cells]
            lower, upper = ordered.quantiles(weights, shares - reach, np.minimum(shares, 1) + reach)
            own = sizes.at(cells)
            is_small = (own.records < _SMALL_CELL) & (own.records > 0) & ~self.is_full_count(own)
            small = ordered.quantiles(weights, *self._limits_of(probability, own, shares, of_share))
            reached = np.where(is_small & np.isnan(upper - lower), small[1] - small[0], upper - lower)
            scale = divide((reached / (2 * critical)) ** 2, of_share, 0.0)
            # At the greatest value, the share is 1 whatever the sample, which says nothing of its variance.
            scale[(shares > 1 - 1e-12) & ~self.is_full_count(sizes.at(cells))] = np.nan
            for source, part in parts.items():
                whole_parts[source].put(cells, part, 1.0 if part.is_of_estimate else scale)
            lower, upper = np.where(
                is_small, np.where(own.records < _FEWEST_FOR_QUANTILE, np.nan, small), [lower, upper] + 0 * scale
            )
            low[cells], high[cells] = np.minimum(lower, estimate[cells]), np.maximum(upper, estimate[cells])
            del ordered, quantity_of, quantity, figures  # before the next grouping's are made
        return Estimates(estimate, unrounded, whole_parts, limits=(low, high))

    def _limits_of(
        self, probability: float, sizes: Sizes, shares: FloatArray, variances: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Korn and Graubard's limits for the share below a quantile. A sample is never worth more than its records."""
        effective = divide(shares * (1 - shares), variances, np.inf)
        most = divide(sizes.records, np.maximum(1 - divide(sizes.records, sizes.weights), 0), np.inf)
        most = most if self.survey.design.is_finite else sizes.records
        effective = np.where(shares > 1 - 1e-12, most, np.minimum(effective, most))
        wanted = np.full(len(shares), probability)
        spread = divide(wanted * (1 - wanted), effective, 0.0)
        return intervals.korn_graubard(wanted, spread, sizes.records, effective, sizes.freedom, self.confidence)

    def simple_random_variances(self, statistic: Statistic, estimates: FloatArray) -> FloatArray:
        """Of a total or a ratio, in a simple random sample of each cell's own records."""
        quantity, weights, sizes = statistic.quantity(self.values), self.survey.weights, self.sizes(statistic)
        top, bottom = quantity.numerator, quantity.denominator
        size = top.totals(top.values, weights)
        if bottom is None:
            squares, below = size - divide(estimates**2, sizes.weights), np.ones(len(size))
        else:
            below = bottom.totals(weights)
            ratios = divide(top.totals(weights), below)
            squares = size + ratios * (
                ratios * bottom.totals(bottom.values, weights) - 2 * bottom.totals(top.values, weights)
            )
        squares = divide(squares * (squares > 1e-11 * size), below**2)
        return self.of_simple_sample(squares, sizes.records, sizes.weights, estimates)

    def of_simple_sample(
        self, squares: FloatArray, counts: FloatArray, sizes: FloatArray, estimates: FloatArray
    ) -> FloatArray:
        """The variance with `counts` drawn from `sizes`, given the linearised values' weighted sum of `squares`.

        Weights that average under 2 in a sample without population sizes are taken to say nothing of its size.
        """
        weights = self.survey.weights
        is_relative = not self.survey.design.is_finite and weights.sum() < 2 * np.count_nonzero(weights)
        undrawn = sizes if is_relative else (sizes - counts) * ~np.isclose(sizes, counts)
        variances = divide(squares * undrawn, counts - 1)
        return np.where(variances > 1e-12 * estimates**2 / np.maximum(sizes, 1), variances, np.nan)
