"""Tables: every cell and margin with its estimate, the three parts of its variance, and an interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import SpecError
from crossfoot.methods import exact, intervals
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, numbers
from crossfoot.methods.cell_values import CellValues, selection
from crossfoot.methods.layout import lay_out
from crossfoot.methods.quantiles import Distributions
from crossfoot.methods.quantities import Quantity, Variable
from crossfoot.methods.reinterview import Reinterview
from crossfoot.methods.response_error import ResponseError
from crossfoot.methods.survey import Survey
from crossfoot.methods.vocabulary import INTERNAL_COLUMNS, Statistic, parse_statistic, refuse_bad_classifiers

EXACT = "estimate_text"


def tabulate(
    records: pd.DataFrame,
    survey: Survey,
    *,
    by: Sequence[str],
    statistics: Sequence[str] = ("count",),
    where: str | None = None,
    within: Mapping[str, str] | None = None,
    decimals: Mapping[str, int] | None = None,
    reinterview: Reinterview | None = None,
    confidence: float = 0.95,
    max_cv: float = 0.3,
    min_records: int = 30,
) -> pd.DataFrame:
    """A row for each statistic in each cell, with the columns of a release's internal tables.

    `where` names a column of booleans, and `within` maps a classifier to the one that it lies in. With
    integer weights, `estimate_text` holds each count and total as an exact decimal.

    >>> from crossfoot.methods import build_design
    >>> records = pd.DataFrame({"region": ["N", "N", "S", "S"], "acres": [1, 3, 5, 9], "weight": 10})
    >>> survey = Survey(build_design(records, weight="weight", strata="region"))
    >>> tabulate(records, survey, by=["region"], statistics=["total(acres)"])[["region", "estimate", "se"]]
      region  estimate        se
    0      N      40.0  20.00000
    1      S     140.0  40.00000
    2  Total     180.0  44.72136
    """
    parsed = [parse_statistic(text) for text in statistics]
    refuse_bad_classifiers(by, parsed, within or {})
    if len(records) != len(survey.weights) or (reinterview and reinterview.survey is not survey):
        raise SpecError("The records, the survey and the reinterview do not belong together")
    selected = selection(records, where) & (survey.weights > 0)
    layout = lay_out(records, by, within or {}, selected)
    errors = ResponseError(reinterview, layout, where, decimals or {}) if reinterview else None
    table = _Table(survey, CellValues(records, layout, selected, decimals or {}), errors, confidence)
    cells, parts = layout.frame(), []
    for statistic in parsed:
        columns = table.columns(statistic, max_cv, min_records)
        parts.append(pd.concat([cells, pd.DataFrame(columns)[[*INTERNAL_COLUMNS, EXACT]]], axis=1))
    return pd.concat(parts, ignore_index=True)


@dataclass
class _Estimates:
    """One statistic's figures for every cell, before they are put together."""

    estimate: FloatArray
    unrounded: FloatArray
    sampling: FloatArray
    measurement: FloatArray
    measurement_noise: FloatArray
    partial: BoolArray
    rounding: FloatArray | None = None
    text: Any = None
    limits: tuple[FloatArray, FloatArray] | None = None


@dataclass(frozen=True)
class _Table:
    survey: Survey
    values: CellValues
    errors: ResponseError | None
    confidence: float
    _sizes: dict[Variable, tuple[FloatArray, FloatArray, FloatArray]] = field(default_factory=dict)

    def sizes(self, statistic: Statistic) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The records in each cell, their weight, and the degrees of freedom."""
        counted = self.values.counted(statistic)
        if counted not in self._sizes:
            counts = counted.placement.by_cell(counted.values)
            freedom = intervals.degrees_of_freedom(self.survey, counted, counts)
            self._sizes[counted] = counts, counted.totals(self.survey.weights), freedom
        return self._sizes[counted]

    def columns(self, statistic: Statistic, max_cv: float, min_records: int) -> dict[str, Any]:
        own_counts = self.sizes(statistic)[0]
        bases = self.values.layout.across_last() if statistic.kind == "share" else np.arange(len(own_counts))
        counts, weights, freedom = (values[bases] for values in self.sizes(statistic))
        critical = intervals.critical_values(freedom, self.confidence)
        found = self._quantiles(statistic, critical) if statistic.kind == "quantile" else self._smooth(statistic)
        estimate, absent = found.estimate, np.isnan(found.estimate)
        rounding = found.rounding
        if rounding is None:
            moved = estimate - found.unrounded
            rounding = np.where(np.abs(moved) <= 1e-9 * np.abs(estimate), 0, moved**2)
        sampling = np.where(absent | (found.sampling < 0), np.nan, found.sampling)
        variance = sampling + rounding + np.nan_to_num(found.measurement)
        se = np.sqrt(variance)
        cv = divide(se, np.abs(estimate))
        if found.limits is None and found.measurement_noise.any():
            freedom = intervals.satterthwaite(freedom, variance, found.measurement_noise)
            critical = intervals.critical_values(freedom, self.confidence)
        low, high = found.limits or (estimate - critical * se, estimate + critical * se)
        if statistic.kind == "share":
            effective = divide(counts, np.maximum(1 - divide(counts, weights), 0), np.inf)
            sizes = np.where(
                np.bincount(bases)[bases] <= 2, np.inf, effective if self.survey.design.is_finite else counts
            )
            sizes[bases] = np.inf
            low, high = intervals.korn_graubard(estimate, variance, counts, sizes, freedom, self.confidence)
        flags = {
            "no_records": own_counts == 0,
            "no_denominator": absent & (own_counts > 0),
            "no_variance": ~absent & np.isnan(se),
            "no_df": ~absent & (counts > 0) & (freedom <= 0),
            "high_cv": cv > max_cv,
            "few_records": (counts > 0) & (counts < min_records) & ~np.isclose(counts, weights),
            "no_response_error": ~absent & np.isnan(found.measurement) & (self.errors is not None),
            "part_response_error": found.partial,
        }
        return {
            "statistic": statistic.text,
            "estimate": estimate,
            "se": se,
            "cv": cv,
            "ci_low": np.maximum(low, 0) if statistic.kind == "count" else low,
            "ci_high": high,
            "flag": _joined(flags),
            "n": own_counts.astype(np.int64),
            "df": np.where(np.isinf(freedom), np.nan, freedom),
            "estimate_unrounded": found.unrounded,
            "var_sampling": sampling,
            "var_rounding": np.where(absent, np.nan, rounding),
            "var_measurement": np.where(absent, np.nan, found.measurement),
            "deff": divide(sampling, self._simple_random_variance(statistic, found.unrounded)),
            EXACT: pd.array(np.full(len(estimate), None) if found.text is None else found.text, dtype="str"),
        }

    def _smooth(self, statistic: Statistic) -> _Estimates:
        survey, values = self.survey, self.values
        unrounded, denominators = values.quantity(statistic).evaluate(survey.weights)
        estimate, text = unrounded, None
        if statistic.is_additive and survey.rounding:
            text = self._printed_totals(statistic, survey.rounding.weights)
            estimate = text.astype(np.float64)
        elif survey.rounding:
            estimate = values.quantity(statistic).evaluate(survey.rounding.weights)[0]

        shift = self._shift(statistic)
        quantity_of = partial(CellValues.quantity, statistic=statistic, shift=shift)
        quantity = quantity_of(values)
        fit = quantity.evaluate(survey.weights) if shift else (unrounded, denominators)
        cells = np.arange(len(values.layout))
        found = _Estimates(estimate, unrounded, survey.sampling_variances(quantity, fit, cells), *self._unmeasured())
        for grouping in values.layout.groupings:
            self._measure(found, statistic, grouping, quantity_of, quantity, fit)
        if survey.independent_rounding:
            found.rounding = survey.independent_rounding.variances(quantity, fit, cells)
        found.text = text
        return found

    def _printed_totals(self, statistic: Statistic, weights: IntArray) -> Any:
        units, decimals = self.values.quantity(statistic).numerator.values, 0
        for name in statistic.variables:
            decimals = self.values.decimals[name] if name in self.values.decimals else exact.decimals_of(units)
            units = exact.in_last_place(units, decimals)
        return exact.exact_totals(self.values.placement, units, weights, decimals, statistic.text)

    def _shift(self, statistic: Statistic) -> float:
        """A mean far from zero, compared with its spread, would cost its variance too many digits."""
        if statistic.kind != "mean":
            return 0.0
        values = self.values.records[statistic.variables[0]].astype("float64")
        return float(values.mean()) if abs(values.mean()) > 100 * values.std() else 0.0

    def _unmeasured(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        count = len(self.values.layout)
        return np.full(count, np.nan), np.zeros(count), np.zeros(count, dtype=bool)

    def _measure(
        self,
        found: _Estimates,
        statistic: Statistic,
        grouping: tuple[bool, ...],
        quantity_of: Callable[[CellValues], Quantity],
        quantity: Quantity,
        fit: tuple[FloatArray, FloatArray],
    ) -> None:
        if self.errors:
            cells = self.values.layout.cells_of(grouping)
            found.measurement[cells], found.measurement_noise[cells], found.partial[cells] = self.errors.variances(
                statistic, grouping, quantity_of, quantity, fit
            )

    def _quantiles(self, statistic: Statistic, critical: FloatArray) -> _Estimates:
        """Woodruff: the interval for the share at or below the quantile, read back through the values."""
        survey, layout, weights = self.survey, self.values.layout, self.survey.weights
        values = numbers(self.values.records, statistic.variables[0])
        counted = np.flatnonzero((self.values.placement.leaves >= 0) & ~np.isnan(values))
        ascending = counted[np.argsort(values[counted], kind="stable")]
        estimate, unrounded, sampling, low, high = np.full((5, len(layout)), np.nan)
        found = _Estimates(estimate, unrounded, sampling, *self._unmeasured(), limits=(low, high))
        for grouping in layout.groupings:
            cells = layout.cells_of(grouping)
            ordered = Distributions(values, ascending, self.values.homes(cells), len(cells))
            (unrounded[cells],) = ordered.quantiles(weights, statistic.probability)
            (estimate[cells],) = ordered.quantiles((survey.rounding or survey).weights, statistic.probability)
            quantity_of = partial(CellValues.at_most, statistic=statistic, cells=cells, thresholds=unrounded[cells])
            quantity = quantity_of(self.values)
            fit = quantity.evaluate(weights)
            of_share = survey.sampling_variances(quantity, fit, cells)
            self._measure(found, statistic, grouping, quantity_of, quantity, fit)
            whole = np.where(of_share < 0, np.nan, of_share) + np.nan_to_num(found.measurement[cells])
            reach = critical[cells] * np.sqrt(whole)
            lower, upper = ordered.quantiles(weights, fit[0][cells] - reach, np.minimum(fit[0][cells], 1) + reach)
            scale = divide(((upper - lower) / (2 * critical[cells])) ** 2, whole, 0.0)
            # At the greatest value, the share is 1 whatever the sample, which says nothing of its variance.
            counts, sizes, _ = (part[cells] for part in self.sizes(statistic))
            scale[(fit[0][cells] > 1 - 1e-12) & ~np.isclose(counts, sizes)] = np.nan
            sampling[cells] = of_share * scale
            found.measurement[cells] *= scale
            low[cells] = np.minimum(lower, estimate[cells]) + 0 * scale
            high[cells] = np.maximum(upper, estimate[cells]) + 0 * scale
        return found

    def _simple_random_variance(self, statistic: Statistic, estimates: FloatArray) -> FloatArray:
        """The variance from a simple random sample as large, without replacement: the design effect's base."""
        counts, sizes, _ = self.sizes(statistic)
        weights = self.survey.weights
        if statistic.kind == "quantile":
            return np.full(len(counts), np.nan)
        quantity = self.values.quantity(statistic)
        if statistic.kind == "count":
            counts, sizes = np.full(1, np.count_nonzero(weights) * 1.0), np.full(1, weights.sum())
            squares = estimates * (1 - estimates / sizes)
        elif statistic.kind == "share":
            bases: IntArray = quantity.base_of(np.arange(len(counts)))
            counts, sizes = counts[bases], sizes[bases]
            squares = divide(estimates * (1 - estimates), sizes)
        else:
            top, bottom = quantity.numerator, quantity.denominator or self.values.counted(statistic)
            below = bottom.totals(weights)
            ratios, weighted = divide(top.totals(weights), below), top.values * weights
            size = top.totals(weighted)
            squares = size + ratios * (ratios * bottom.totals(bottom.values * weights) - 2 * bottom.totals(weighted))
            squares = divide(squares * (squares > 1e-11 * size), below**2 if quantity.denominator else 1.0)
        variances = divide(squares * (sizes - counts), counts - 1)
        return np.where(variances > 1e-12 * estimates**2 / np.maximum(sizes, 1), variances, np.nan)


def _joined(flags: Mapping[str, BoolArray]) -> Any:
    """Each cell's flags as one text, separated by semicolons."""
    patterns, places = np.unique(sum(raised * 2**bit for bit, raised in enumerate(flags.values())), return_inverse=True)
    texts = [";".join(name for bit, name in enumerate(flags) if pattern >> bit & 1) for pattern in patterns]
    return pd.array(texts, dtype="str")[places]
