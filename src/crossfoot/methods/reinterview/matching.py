"""A reinterview matched to its census, and the chances with which its records and pairs came in."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd

from crossfoot.errors import DataError, MethodError, SpecError, counted, listing
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    column,
    divide,
    first_members,
    group_codes,
    in_32_bits,
)
from crossfoot.methods.groups import describe_groups, groups_of, names_of
from crossfoot.methods.reinterview.estimators import Estimator, chosen_estimator
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.variance.design import Draw, pair_ratios
from crossfoot.methods.variance.survey import Survey

_MOST_UNSEEN = 0.1


@dataclass(frozen=True)
class Pairs:
    """The records that answered some variables at both visits.

    `rows` index the reinterview and `positions` the census. `weights` are 1/π, and `kernel` is
    πk πl / πkl. `unseen` is the share of the population whose neighbours the design can never pair.
    """

    rows: IntArray
    positions: IntArray
    frame: BoolArray
    population: float
    weights: FloatArray
    kernel: Kernel
    strata: IntArray
    units: IntArray
    enumerators: IntArray | None
    reinterviewers: IntArray | None
    unseen: float

    def enumerator_kernel(self) -> tuple[Kernel, float]:
        """The pairs that one enumerator took, and the factor that makes up for those left out."""
        if self.enumerators is None:
            return self.kernel, np.nan
        every = usable = self.kernel * Kernel.same(self.enumerators)
        if self.reinterviewers is not None:
            usable = every * Kernel.different(self.reinterviewers)
        all_pairs, usable_pairs = (
            self.weights @ kernel.apply(self.weights[:, None])[:, 0] for kernel in (every, usable)
        )
        return usable, float(all_pairs / usable_pairs) if usable_pairs > 1e-9 * all_pairs else np.nan

    def obstacle(self, estimator: Estimator) -> str:
        """Why the estimator cannot be used on these pairs, or nothing."""
        if len(self.rows) < 2:
            return "fewer than two records answered both times"
        if estimator == "none":
            return ""
        if self.unseen > (0 if estimator.startswith("falorsi") else _MOST_UNSEEN):
            return f"strata or clusters with fewer than two reinterviews hold {self.unseen:.1%} of the population"
        if estimator != "enumerator":
            return ""
        if self.enumerators is None:
            return "no enumerator is named"
        if np.count_nonzero(np.bincount(self.enumerators) > 1) < 2:
            return "fewer than two enumerators have a pair of reinterviewed records"
        if np.isnan(self.enumerator_kernel()[1]):
            return "no pair of one enumerator's records went to different reinterviewers"
        return ""


@dataclass(frozen=True, eq=False)
class Reinterview:
    """Second answers beside the first. `sources` gives the re-asked variables behind each column.

    `enumerators` are the reinterviewed records', and `workloads` every record's; one without is alone in its own.
    `others` may have, for the reinterviewed records alone, columns that `records` lacks.
    """

    survey: Survey
    records: pd.DataFrame
    second: pd.DataFrame
    positions: IntArray
    variables: tuple[str, ...]
    sources: Mapping[str, frozenset[str]]
    strata: IntArray
    clusters: IntArray | None
    enumerators: IntArray | None
    workloads: IntArray | None
    reinterviewers: IntArray | None
    reconciled: Mapping[str, str]
    correlated: Estimator
    others: pd.DataFrame | None = None
    memo: dict[object, Any] = field(default_factory=dict)

    def pairs(self, variables: Collection[str]) -> Pairs:
        """The usable pairs, taken as a sample of the census records that answered these variables."""
        key = frozenset(variables)
        if key not in self.memo:
            self.memo[key] = self._find_pairs(sorted(key))
        pairs: Pairs = self.memo[key]
        return pairs

    def both_visits(self, variables: frozenset[str]) -> pd.DataFrame:
        """The pairs for these variables as first answered, followed by the same with their second answers.

        Any other answer that is missing at either visit is taken as unchanged, not as a change to nothing.
        """
        rows = self.pairs(variables).rows
        stacked = self.records.iloc[np.tile(self.positions[rows], 2)].reset_index(drop=True)
        if self.others is not None:
            stacked = stacked.join(self.others.iloc[np.tile(rows, 2)].reset_index(drop=True))
        for name in stacked.columns.intersection(list(self.sources)):
            first, second = stacked[name].iloc[: len(rows)], self.second[name].iloc[rows].reset_index(drop=True)
            if isinstance(first.dtype, pd.CategoricalDtype):
                first, second = first.astype(object), second.astype(object)
            if not self.sources[name] <= variables:
                second = second.where(first.notna() & second.notna(), first)
            stacked[name] = pd.concat([first, second], ignore_index=True)
        return stacked

    def _find_pairs(self, variables: list[str]) -> Pairs:
        weights, design = self.survey.weights, self.survey.design
        frame = (weights > 0) & self.records[variables].notna().all(axis=1).to_numpy()
        rows = np.flatnonzero(frame[self.positions] & self.second[variables].notna().all(axis=1).to_numpy())
        positions = self.positions[rows]
        draws, unseen = self._draws(frame, positions)
        everyone = np.arange(len(rows))
        chances = (draws[-1].reach * draws[-1].fractions)[draws[-1].strata]
        kernel = Kernel.of_draws(draws, everyone) if len(rows) else Kernel(())
        if len(rows) and design.pairs is not None:
            ratios = pair_ratios(design.pairs, 1 / design.weights)
            kernel = Kernel(Kernel.same(everyone * 0).terms, (ratios + ratios.T)[positions][:, positions]) * kernel
        elif len(rows) and design.is_finite and not design.is_census:
            kernel = Kernel.of_draws(design.draws, positions) * kernel
        outer = draws[0] if self.clusters is not None or design.is_census else None
        return Pairs(
            rows=rows,
            positions=positions,
            frame=frame,
            population=float(weights[frame].sum()),
            weights=weights[positions] / chances,
            kernel=kernel,
            strata=group_codes(outer.strata if outer else design.draws[0].strata[positions]),
            units=group_codes(outer.units if outer else design.draws[0].units[positions]),
            enumerators=None if self.enumerators is None else group_codes(self.enumerators[rows]),
            reinterviewers=None if self.reinterviewers is None else group_codes(self.reinterviewers[rows]),
            unseen=float(weights[frame & unseen].sum() / max(weights[frame].sum(), 1e-300)),
        )

    def _draws(self, frame: BoolArray, positions: IntArray) -> tuple[list[Draw], BoolArray]:
        """The reinterview's own stages, and the census records in groups too thinly drawn to hold a pair."""

        def draw(groups: IntArray, available: IntArray, drawn: IntArray, units: IntArray, reach: FloatArray) -> Draw:
            sizes, counts = (np.bincount(members, minlength=len(reach)) for members in (available, drawn))
            return Draw(groups[positions], units, counts, divide(counts, sizes, 1.0), reach)

        strata, clusters, everyone = self.strata, self.clusters, np.arange(len(positions))
        certain = np.ones(strata.max() + 1)
        if clusters is None:
            only = draw(strata, strata[frame], strata[positions], everyone, certain)
            return [only], ((only.counts < 2) & (only.fractions < 1))[strata]
        homes = strata[first_members(clusters)]
        available, drawn = (homes[np.bincount(clusters[kept], minlength=len(homes)) > 0] for kept in (frame, positions))
        first = draw(strata, available, drawn, clusters[positions], certain)
        second = draw(clusters, clusters[frame], clusters[positions], everyone, first.fractions[homes])
        return [first, second], ((first.counts < 2) & (first.fractions < 1))[strata] | second.lonely[clusters]


def match_reinterview(
    records: pd.DataFrame,
    second: pd.DataFrame,
    survey: Survey,
    *,
    id: str,
    variables: Sequence[str],
    strata: str | Sequence[str] = (),
    clusters: str | Sequence[str] = (),
    enumerator: str | None = None,
    reinterviewer: str | None = None,
    reconciled: Mapping[str, str] | None = None,
    correlated: Estimator | None = None,
    derived: Mapping[str, Collection[str]] | None = None,
) -> Reinterview:
    """Match second answers to the records by their `id` column. The rest is as in `[reinterview]`.

    `derived` names further columns of both frames that were worked out from re-asked variables, each
    with the variables that it uses.
    """
    correlated = chosen_estimator(correlated, enumerator)
    if correlated not in get_args(Estimator):
        raise SpecError(f'"{correlated}" is not an estimator', remedy=f"Use {listing(get_args(Estimator))}.")
    sources = {name: frozenset([name]) for name in variables} | {k: frozenset(v) for k, v in (derived or {}).items()}
    for name in [*variables, *(reconciled or {}).values()]:
        column(second, name)
    ids = records.index if id not in records and records.index.name == id else pd.Index(column(records, id))
    if not ids.is_unique or column(second, id).duplicated().any():
        raise DataError("An id is repeated in the census or in the reinterview")
    positions = ids.get_indexer(second[id])
    if strangers := int(np.count_nonzero(positions < 0)):
        raise DataError(f"The census lacks the id of {counted(strangers, 'reinterview')}")

    names = names_of(strata)
    live = survey.weights > 0
    stratum_codes = in_32_bits(groups_of(records, names, live))
    size = stratum_codes.max() + 1
    occupied, drawn = (np.bincount(stratum_codes[kept], minlength=size) for kept in (live, positions[live[positions]]))
    if (missed := (occupied > 0) & (drawn == 0)).any():
        raise MethodError(
            f"Nobody was reinterviewed in {counted(int(missed.sum()), 'stratum', 'strata')}",
            describe_groups(records, names, first_members(stratum_codes)[missed]),
            "Merge each with a neighbour in the reinterview's strata.",
        )
    return Reinterview(
        survey=survey,
        records=records,
        second=second.reset_index(drop=True),
        positions=positions,
        variables=tuple(variables),
        sources=sources,
        strata=stratum_codes,
        clusters=in_32_bits(group_codes(stratum_codes, groups_of(records, names_of(clusters), live)))
        if clusters
        else None,
        enumerators=groups_of(records.iloc[positions], [enumerator], live[positions]) if enumerator else None,
        workloads=_workloads(column(records, enumerator)) if enumerator else None,
        reinterviewers=groups_of(second, [reinterviewer]) if reinterviewer else None,
        reconciled=reconciled or {},
        correlated=correlated,
    )


def _workloads(enumerators: pd.Series) -> IntArray:
    codes, known = pd.factorize(enumerators)
    codes[codes < 0] = len(known) + np.arange(np.count_nonzero(codes < 0))
    return in_32_bits(codes)


def refuse_obstacle(pairs: Pairs, estimator: Estimator, variables: Collection[str]) -> None:
    if reason := pairs.obstacle(estimator):
        raise MethodError(
            f'The "{estimator}" estimator cannot be used for {listing(sorted(variables))}: {reason}',
            remedy="Merge the reinterview's strata or clusters, or choose another estimator, "
            'such as correlated = "none".',
        )
