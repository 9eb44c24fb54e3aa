"""How the records were drawn, and the sums of squares that this implies for a variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.errors import DataError, MethodError, SpecError, counted, listing
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    complete,
    divide,
    first_members,
    group_codes,
    in_32_bits,
    numbers,
    sums,
    sums_of_products,
)
from crossfoot.methods.groups import describe_groups, groups_of, names_of
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.weighting.calibration import checked_weights

LonelyPolicy: TypeAlias = Literal["fail", "certainty", "average", "center", "collapse"]


@dataclass(frozen=True)
class Draw:
    """One stage of sampling: units drawn within strata. Below the first, a stratum is the unit above.

    `strata` and `units` have an entry for each record, and the rest one for each stratum. `fractions`
    are 0 for a draw with replacement, and `reach` is the product of the fractions above.
    """

    strata: IntArray
    units: IntArray
    counts: IntArray
    fractions: FloatArray
    reach: FloatArray

    @property
    def lonely(self) -> BoolArray:
        lonely: BoolArray = (self.counts == 1) & (self.fractions < 1) & (self.reach > 0)
        return lonely

    @property
    def unit_strata(self) -> IntArray:
        return self.strata if self.counts.sum() == len(self.units) else self.strata[first_members(self.units)]

    def inflation(self, policy: LonelyPolicy) -> float:
        """The factor by which the other strata stand in for the lonely ones."""
        if policy not in ("average", "collapse") or self.lonely.all():
            return 1.0
        return len(self.counts) / int(np.count_nonzero(~self.lonely))

    def coefficients(self, policy: LonelyPolicy) -> tuple[FloatArray, FloatArray]:
        """In each stratum, those of Σ t² and of (Σ t)² in its variance, where t is a unit's total."""
        scale = self.reach * (1 - self.fractions) * self.inflation(policy)
        between = scale * divide(self.counts, self.counts - 1, float(policy == "center"))
        return between, -between * (self.counts > 1) / self.counts


@dataclass(frozen=True)
class Design:
    """Base weights and the draws behind them. `pairs` holds joint probabilities above the diagonal."""

    weights: FloatArray
    is_census: bool
    draws: tuple[Draw, ...]
    is_finite: bool
    lonely_psu: LonelyPolicy = "fail"
    pairs: Matrix | None = None

    def squares(self) -> list[Squares]:
        """A sample's variance of a total, as sums of squares of the records' weighted values."""
        if self.pairs is not None:
            chances = 1 / self.weights
            return [Squares(None, 1 - chances), *Squares.of_pairs(-pair_ratios(self.pairs, chances))]
        return [squares for draw in self.draws for squares in _between_units(draw, self.lonely_psu)]


def build_design(
    records: pd.DataFrame,
    *,
    type: Literal["census", "sample"] | None = None,
    weight: str | None = None,
    strata: str | Sequence[str] = (),
    clusters: str | Sequence[str] = (),
    population_size: str | Sequence[str] = (),
    lonely_psu: LonelyPolicy = "fail",
    joint_probabilities: Matrix | FloatArray | None = None,
    scale_to: float | None = None,
) -> Design:
    """Describe a census or a sample. The arguments name columns, as the spec's `[design]` does.

    `joint_probabilities` is a records × records matrix, dense or sparse, of which the part above the
    diagonal is read. A pair left at zero is taken as independent.

    >>> records = pd.DataFrame({"region": ["N", "N", "S", "S"], "size": [10, 10, 30, 30]})
    >>> build_design(records, strata="region", population_size="size").weights.tolist()
    [5.0, 5.0, 15.0, 15.0]
    """
    strata, clusters, sizes = (names_of(value) for value in (strata, clusters, population_size))
    sampled = bool(clusters or sizes) or joint_probabilities is not None
    is_census = type == "census" if type else not (weight or strata or sampled)
    if type not in (None, "census", "sample") or lonely_psu not in get_args(LonelyPolicy):
        raise SpecError(f"type is census or sample, and lonely_psu one of {listing(get_args(LonelyPolicy))}")
    if is_census and sampled:
        raise SpecError("A census has no clusters, population sizes or joint probabilities")
    if sizes and len(sizes) != max(len(clusters), 1):
        raise SpecError("population_size needs one column for each stage of clusters")
    if not (is_census or weight or sizes or type):
        raise SpecError(
            'A sample needs a weight, population_size to work it out from, or type="sample" for equal weights'
        )
    if scale_to is not None and (joint_probabilities is not None or not 0 < scale_to < np.inf):
        raise SpecError("scale_to is a positive number, and does not go with joint probabilities")

    draws = _draws(records, strata, clusters, sizes)
    if weight:
        weights = checked_weights(numbers(records, weight))
    elif sizes:
        weights = 1 / (draws[-1].reach * draws[-1].fractions)[draws[-1].strata]
    else:
        weights = np.ones(len(records))
    weights = weights * (scale_to / weights.sum()) if scale_to else weights
    if joint_probabilities is not None:
        pairs = checked_pairs(joint_probabilities, divide(1.0, weights, np.inf))
        return Design(weights, False, tuple(draws), True, lonely_psu, pairs)
    if not is_census:
        if lonely_psu == "collapse":
            draws[0] = _collapsed(draws[0], records, strata)
        _refuse_lonely(draws, lonely_psu, records, strata)
    return Design(weights, is_census, tuple(draws), is_census or bool(sizes), lonely_psu)


def checked_pairs(joint: Matrix | FloatArray, chances: FloatArray) -> Matrix:
    """Joint probabilities above the diagonal, none greater than either member's own chance."""
    if joint.shape != (len(chances),) * 2:
        raise SpecError("joint_probabilities needs a row and a column for each unit")
    if wrong := int(np.count_nonzero(chances > 1 + 1e-9)):
        raise DataError(
            f"{counted(wrong, 'record')} would have a chance of selection above 1",
            remedy="With joint probabilities, each base weight is 1 over the record's own probability.",
        )
    pairs = sparse.triu(sparse.coo_array(joint), 1)
    most = np.minimum(chances[pairs.row], chances[pairs.col]) * (1 + 1e-6)
    if wrong := int(np.count_nonzero(~((pairs.data > 0) & (pairs.data <= most)))):
        raise DataError(
            f"The joint probability of {counted(wrong, 'pair')} is impossible",
            remedy="It must be above 0, and no greater than either member's own probability.",
        )
    return pairs.tocsr()


def _draws(records: pd.DataFrame, strata: list[str], clusters: list[str], sizes: list[str]) -> list[Draw]:
    above, stages = in_32_bits(groups_of(records, strata)), len(sizes) or 1
    reach = np.ones(int(above.max(initial=0)) + 1)
    draws = []
    for stage in range(stages):
        units, unit_strata = np.arange(len(above), dtype=np.int32), above
        if clusters:
            units = in_32_bits(group_codes(above, complete(records, clusters[stage])))
            unit_strata = above[first_members(units)]
        counts = sums_of_products(unit_strata, len(reach)).astype(np.int64)
        fractions = np.zeros(len(counts))
        if sizes:
            fractions = _fractions(records, sizes[stage], above, counts, [*strata, *clusters[:stage]])
        draws.append(Draw(above, units, counts, fractions, reach))
        if stage + 1 < stages:
            above, reach = units, (reach * fractions)[unit_strata]
    return draws


def _fractions(records: pd.DataFrame, size: str, strata: IntArray, counts: IntArray, names: list[str]) -> FloatArray:
    complete(records, size)
    values, first = numbers(records, size), first_members(strata)
    faults = {
        "is not the same for all the records": sums(strata, values != values[first][strata]) > 0,
        "is less than the number of units drawn": values[first] < counts,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise DataError(
                f"The population size {size} {fault} in {counted(int(wrong.sum()), 'stratum', 'strata')}",
                describe_groups(records, names, first[wrong]),
                "It is the number of units there were to draw from: a count, not a sampling fraction.",
            )
    return divide(counts, values[first])


def _collapsed(draw: Draw, records: pd.DataFrame, names: list[str]) -> Draw:
    """Pair the lonely strata in the order of their names. A sole one joins its neighbour."""
    if not draw.lonely.any() or not names:
        return draw
    order = records[names].iloc[first_members(draw.strata)].reset_index(drop=True).sort_values(names).index.to_numpy()
    lonely = order[draw.lonely[order]]
    target = np.arange(len(order))
    if len(lonely) > 1:
        target[lonely] = lonely[2 * np.minimum(np.arange(len(lonely)) // 2, len(lonely) // 2 - 1)]
    else:
        open_strata = order[draw.fractions[order] < 1]
        place = int(np.argmax(open_strata == lonely[0]))
        target[lonely] = open_strata[place - 1 if place else min(1, len(open_strata) - 1)]
    target = group_codes(target)
    counts = sums(target, draw.counts)
    fractions = counts / sums(target, divide(draw.counts, draw.fractions, np.inf))
    return Draw(target[draw.strata], draw.units, counts.astype(np.int64), fractions, np.ones(len(counts)))


def _refuse_lonely(draws: list[Draw], policy: LonelyPolicy, records: pd.DataFrame, names: list[str]) -> None:
    for stage, draw in enumerate(draws):
        stranded = stage == 0 and policy in ("average", "collapse") and draw.lonely.all()
        if draw.lonely.any() and (policy == "fail" or stranded):
            count = int(draw.lonely.sum())
            where = counted(count, "stratum", "strata") if stage == 0 else counted(count, "cluster")
            raise MethodError(
                f"Only one unit was drawn in {where} at stage {stage + 1}, so its variance cannot be estimated",
                dict.fromkeys(describe_groups(records, names, first_members(draw.strata)[draw.lonely])),
                "That is every stratum: check that clusters names the units drawn inside the strata."
                if stage == 0 and draw.lonely.all()
                else 'Merge strata, or set lonely_psu in [design] to "certainty", "average", "center" or "collapse".',
            )


def _between_units(draw: Draw, policy: LonelyPolicy) -> list[Squares]:
    """c [Σ t² − (Σ t)² / n] in each stratum, where t is a unit's total."""
    coefficients, about_mean = draw.coefficients(policy)
    of_units = by_pieces(coefficients.take, draw.unit_strata)
    return [Squares.of_groups(draw.units, of_units), Squares.of_groups(draw.strata, about_mean)]


def pair_ratios(pairs: Matrix, chances: FloatArray) -> Matrix:
    """πk πl / πkl − 1 for each pair that has a joint probability."""
    entries = pairs.tocoo()
    ratios = chances[entries.row] * chances[entries.col] / entries.data - 1
    return Matrix((ratios, (entries.row, entries.col)), pairs.shape)
