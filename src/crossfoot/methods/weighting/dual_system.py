"""Controls from a coverage survey: the dual-system estimate of each post-stratum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossfoot import limits
from crossfoot.errors import DataError, MethodError, counted, listing
from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    Matrix,
    column,
    divide,
    first_members,
    group_codes,
    indicator,
    numbers,
    sums,
)
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.cells.vocabulary import COVERAGE_INDICATORS, MISSING
from crossfoot.methods.groups import describe_groups, groups_of, names_of


@dataclass(frozen=True)
class Coverage:
    """What a coverage survey says of the controls that it gave, beyond their totals.

    `deviations` is replicates × controls, scaled so that its cross-product is the totals' covariance. `correct` is
    the share of each control's records that were correctly enumerated, with NaN for a control from elsewhere.
    """

    deviations: Matrix
    correct: FloatArray
    freedom: float


@dataclass(frozen=True)
class DualSystem:
    """`table` has a row for each post-stratum, as in a release's coverage.csv."""

    table: pd.DataFrame
    post_strata: list[str]
    errors: Coverage

    @property
    def controls(self) -> pd.DataFrame:
        return self.table[self.post_strata].assign(total=self.table["estimate"], se=self.table["estimate_se"])

    def among(self, places: IntArray, count: int) -> Coverage:
        """Its errors, where the post-strata stand at these places among so many controls."""
        correct = np.full(count, np.nan)
        correct[places] = self.errors.correct
        return Coverage(self.errors.deviations @ indicator(places, count), correct, self.errors.freedom)


def dual_system(
    records: pd.DataFrame,
    coverage: pd.DataFrame,
    *,
    post_strata: str | Sequence[str],
    strata: str | Sequence[str] = (),
    clusters: str | Sequence[str] = (),
    weight: str | None = None,
    counts: Any = None,
) -> DualSystem:
    """Estimate each post-stratum's population as C c / m.

    C is its census `records`, each standing for its `counts` (default 1). In the `coverage` survey, c is the
    weighted share of the E sample that is correct, and m that of the P sample that is matched. The covariances
    come from a stratified jackknife of whole clusters, centred on the estimates.

    >>> records = pd.DataFrame({"tenure": ["owner"] * 90})
    >>> sample = pd.DataFrame({"tenure": "owner", "e_sample": 1, "correct": 1, "p_sample": 1, "matched": [1, 1, 1, 0]})
    >>> dual_system(records, sample, post_strata="tenure").table["estimate"].tolist()
    [120.0]
    """
    names = names_of(post_strata)
    first = first_members(own := group_codes(*(column(records, name) for name in names)))
    cells, sampled = (_as_text(frame, names) for frame in (records.iloc[first], coverage))
    order = cells.sort_values(names).index.to_numpy()
    cells, sizes = cells.iloc[order].reset_index(drop=True), sums(own, counts)[order]
    homes = pd.MultiIndex.from_frame(cells).get_indexer(pd.MultiIndex.from_frame(sampled))
    if (homes < 0).any():
        raise MethodError(
            "The coverage survey has post-strata that the census lacks",
            dict.fromkeys(describe_groups(sampled, names, np.flatnonzero(homes < 0))),
            "Spell their levels as the census does, or merge them with a neighbour.",
        )
    answers = np.column_stack([numbers(coverage, name) for name in COVERAGE_INDICATORS])
    if not np.isin(answers, (0, 1)).all() or (answers[:, 1::2] > answers[:, ::2]).any():
        raise DataError(
            f"{listing(COVERAGE_INDICATORS)} must be 0 or 1, and only a record in a sample can be correct or matched"
        )
    answers *= (numbers(coverage, weight) if weight else np.ones(len(coverage)))[:, None]
    if not (answers >= 0).all():
        raise DataError("A weight of the coverage survey is negative or missing")
    groups = groups_of(coverage, names_of(strata))
    units = group_codes(groups, groups_of(coverage, names_of(clusters))) if clusters else np.arange(len(groups))
    totals, scales, freedom = _replicated(
        answers, homes, len(cells), groups, units, partial(describe_groups, coverage, names_of(strata))
    )
    if (thin := ((totals[0] <= 0) | (totals[3] <= 0)).any(axis=0) | (totals[1][0] <= 0)).any():
        raise MethodError(
            f"The coverage survey is too thin in {counted(int(thin.sum()), 'post-stratum', 'post-strata')}",
            describe_groups(cells, names, np.flatnonzero(thin)),
            "Each needs E-sample records and matches in at least two clusters. Merge it with a neighbour.",
        )
    correct, matched = totals[1] / totals[0], totals[3] / totals[2]
    estimates = sizes * correct / matched
    figures = {
        "correct_rate": correct,
        "match_rate": matched,
        "estimate": estimates,
        "net_undercount": estimates - sizes,
    }
    figures["net_undercount_rate"] = 1 - divide(sizes, estimates, 0.0)
    table, deviations = (
        cells.assign(records=sizes),
        {name: scales * (values[1:] - values[0]) for name, values in figures.items()},
    )
    # Where no replicate differs, the estimate is still an estimate: reckon with half a match more or less.
    is_unseen = np.abs(deviations["estimate"]).max(axis=0) <= 1e-12 * estimates[0]
    doubt = np.diag(estimates[0] * np.sqrt(0.5) / (sums(homes, answers[:, 2] > 0, len(cells)) + 1))[is_unseen]
    for name, slope in (("estimate", 1), ("net_undercount", 1), ("net_undercount_rate", sizes / estimates[0] ** 2)):
        deviations[name] = np.vstack([deviations[name], doubt * slope])
    for name, values in figures.items():
        table[name], table[f"{name}_se"] = tidied(values[0]), np.sqrt((deviations[name] ** 2).sum(axis=0))
    return DualSystem(table, names, Coverage(Matrix(deviations["estimate"]), correct[0], freedom))


def _as_text(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    for name in names:
        column(frame, name)
    return frame[names].convert_dtypes().astype("str").fillna(MISSING).reset_index(drop=True)


def _replicated(
    answers: FloatArray,
    homes: IntArray,
    count: int,
    strata: IntArray,
    units: IntArray,
    describe: Callable[[IntArray], list[str]],
) -> tuple[list[FloatArray], FloatArray, float]:
    """Each column's totals by post-stratum, whole and then without each cluster; their scales; and their freedom."""
    unit_strata = strata[first_members(units)]
    drawn = np.bincount(unit_strata)
    if (drawn == 1).any():
        raise MethodError(
            f"The coverage survey has only one cluster in {counted(int((drawn == 1).sum()), 'stratum', 'strata')}",
            describe(first_members(strata)[drawn == 1]),
            "Merge each with a neighbour.",
        )
    if len(unit_strata) * count > limits.COVERAGE_REPLICATES:
        raise MethodError(
            f"The coverage survey's clusters times post-strata are over {limits.COVERAGE_REPLICATES:,}",
            remedy="Name its clusters, or group them.",
        )
    growth, totals = (drawn / (drawn - 1))[unit_strata, None], []
    for values in answers.T:
        of_unit = Matrix((values, (units, homes)), (len(unit_strata), count)).toarray()
        of_stratum, whole = (indicator(unit_strata).T @ of_unit)[unit_strata], of_unit.sum(axis=0)
        without = whole - of_stratum + growth * (of_stratum - of_unit)
        totals.append(np.vstack([whole, without * (without > 1e-9 * whole)]))
    seen = np.bincount(homes[first_members(group_codes(homes, units))], minlength=count)
    return totals, np.sqrt(1 / growth), max(min(float(np.median(seen)) - 1, len(unit_strata) - len(drawn)), 1)
