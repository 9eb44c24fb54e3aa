"""Records that the controls leave out: of a margin, or of the estimates altogether."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import connected_components

from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    divide,
    first_members,
    group_codes,
    sums,
)
from crossfoot.methods.cells.vocabulary import MISSING
from crossfoot.methods.weighting.conflicts import figure
from crossfoot.methods.weighting.controls import Controls, describe_cell

_NO_ROOM = 0.01  # of the weight that the records would have had; rounded totals leave a crumb
_MOST_CELLS = 5
_REMEDY = (
    "They would drop out of every table. Add a control for their level, and take its total out of the others: "
    "the level of a missing value is Missing. Or fill in their level by [[imputation]], merge it with an expression, "
    "or drop that margin. "
    "If they are not meant to count, give them a control of 0."
)


def meant_to_count(controls: Controls, start: FloatArray) -> BoolArray:
    """The records that have a weight, and that no control of 0 takes it from."""
    is_zero = controls.totals == 0
    if is_zero.any():  # a total of 0 says nothing of the weights if its values have both signs
        matrix = controls.matrix
        is_zero &= (sums(matrix.indices, matrix.data > 0, len(is_zero)) == 0) | (
            sums(matrix.indices, matrix.data < 0, len(is_zero)) == 0
        )
        meant: BoolArray = (start > 0) & (abs(matrix) @ (is_zero * 1.0) == 0)
        return meant
    return start > 0


def in_words(controls: Controls, records: IntArray, classifiers: Sequence[str]) -> list[str]:
    """The commonest cells of some records, each with how many of them it has."""
    if not classifiers:
        return []
    codes = np.column_stack([controls.levels[name][0][records] for name in classifiers])
    lacking = (codes < 0).all(axis=0)
    shown = np.flatnonzero(lacking if lacking.any() else ~lacking).tolist()  # what they all lack says it all
    cells = group_codes(*codes[:, shown].T)
    counts, first = np.bincount(cells), first_members(cells)
    labels = {place: [*controls.levels[classifiers[place]][1], MISSING] for place in shown}
    lines = [
        describe_cell({classifiers[place]: labels[place][codes[first[cell], place]] for place in shown})
        + f" ({counted(int(counts[cell]), 'record')})"
        for cell in np.argsort(-counts, kind="stable")[:_MOST_CELLS]
    ]
    return lines + [f"and {counted(len(counts) - _MOST_CELLS, 'more cell')}"] * (len(counts) > _MOST_CELLS)


def classifiers_in(controls: Controls, margin: int) -> list[str]:
    return list(controls.cell(controls.members(margin)[0]))


def refuse_no_room(controls: Controls, start: FloatArray) -> None:
    """Refuse a margin that lacks some records, yet uses up the whole total of a margin that has them."""
    counts = np.flatnonzero(controls.is_count[first_members(controls.margins)]).tolist()
    if not any(len(controls.outside[margin]) for margin in counts):
        return
    live = meant_to_count(controls, start)
    homes = cache(lambda margin: controls.homes(margin)[live])
    for narrow, wide in permutations(counts, 2):
        if not live[controls.outside[narrow]].any():
            continue
        inner, outer, size = homes(narrow), homes(wide), len(controls.totals)
        both, extra = (inner >= 0) & (outer >= 0), (inner < 0) & (outer >= 0)
        links = Matrix((np.ones(both.sum()), (inner[both], outer[both])), (size, size))
        parts = connected_components(links, directed=False)[1]
        taken, given = (sums(parts, controls.totals * (controls.margins == margin)) for margin in (narrow, wide))
        room = given - taken + sums(parts, controls.tolerances * np.isin(controls.margins, [narrow, wide]))
        of_extra, of_all = (sums(parts[outer[kept]], start[live][kept], len(room)) for kept in (extra, outer >= 0))
        is_nested = sums(parts[inner[(inner >= 0) & (outer < 0)]], None, len(room)) == 0
        full = is_nested & (taken > 0) & (of_extra > 0) & (room <= _NO_ROOM * given * divide(of_extra, of_all, 0.0))
        if full.any():
            records = np.flatnonzero(live)[extra & full[parts[outer]]]
            sides = [members[full[parts[members]]] for members in map(controls.members, (narrow, wide))]
            totals = [
                f"{controls.margin_name(margin)} ({controls.place(side)}) is {figure(controls.totals[side].sum())}"
                for margin, side in zip((narrow, wide), sides, strict=True)
            ]
            cells = "; ".join(in_words(controls, records, classifiers_in(controls, narrow)))
            raise MethodError(
                f"The controls leave no weight for {counted(len(records), 'record')}",
                [f"no control has {cells}", f"{totals[0]} without them", f"{totals[1]} with them"],
                _REMEDY,
            )


def starved(controls: Controls, start: FloatArray, weights: FloatArray, share: float) -> IntArray:
    """The records whose weight fell to under this share of what the average adjustment would have given them."""
    before, after = start.sum(), weights.sum()
    low = by_pieces(lambda old, new: (old > 0) & (new * before < share * old * after), start, weights)
    return np.flatnonzero(low & meant_to_count(controls, start) if low.any() else low)


def starved_in_words(controls: Controls, records: IntArray) -> list[str]:
    """By the margin that lacks most of them, or else by all the controls' classifiers."""
    lacked = [int(np.isin(records, outside).sum()) for outside in controls.outside]
    margin = int(np.argmax(lacked))
    names = classifiers_in(controls, margin) if 2 * lacked[margin] > len(records) else list(controls.levels)
    return in_words(controls, records, names)


def starvation(controls: Controls, records: IntArray) -> MethodError:
    return MethodError(
        f"The controls leave no weight for {counted(len(records), 'record')}",
        starved_in_words(controls, records),
        f"{_REMEDY} If every margin has them, an empty cell or an extreme value forces this: merge cells, or give a "
        "control a tolerance and set factor_bounds.",
    )


def gaps_in_margins(controls: Controls, start: FloatArray) -> Iterator[tuple[int, list[str]]]:
    """Each margin that lacks some occupied cells, with those cells.

    Two margins that divide the records between them, such as one region by size and the rest whole, lack nothing.
    """
    if not any(len(outside) for outside in controls.outside):
        return
    live, first = meant_to_count(controls, start), first_members(controls.margins)
    variables = controls.table["variable"].fillna("").to_numpy()[first]
    names = [classifiers_in(controls, margin) for margin in range(len(first))]
    shapes = list(zip(variables, names, strict=True))
    inside = cache(lambda margin: abs(controls.matrix) @ ((controls.margins == margin) * 1.0) > 0)
    for margin, outside in enumerate(controls.outside):
        totals, lacked = controls.totals[controls.members(margin)], outside[live[outside]]
        is_lone_amount = variables[margin] and len(totals) == 1
        if not len(lacked) or shapes.index(shapes[margin]) < margin or not totals.any() or is_lone_amount:
            continue
        for other in np.flatnonzero(variables == variables[margin]).tolist():
            if set(names[other]) & set(names[margin]) and not (inside(other) & inside(margin)).any():
                lacked = lacked[~inside(other)[lacked]]
        if len(lacked):
            yield margin, in_words(controls, lacked, names[margin])
