"""Conflicts among the controls that can be named before any solving."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, first_members, sums
from crossfoot.methods.weighting.controls import Controls, describe_cell

MOST_NAMED = 10


def figure(value: float) -> str:
    """A total for a message, without separators so that it can be searched for in the file."""
    return f"{value:.12g}"


def named(controls: Controls, chosen: IntArray, notes: list[str] | None = None) -> list[str]:
    """A line for each of the first few chosen controls."""
    lines = [
        f"{controls.name(control)}: {figure(controls.totals[control])} ({controls.place([control])})"
        + (f", {notes[position]}" if notes else "")
        for position, control in enumerate(chosen[:MOST_NAMED])
    ]
    return lines + ([f"and {len(chosen) - MOST_NAMED:,} more"] if len(chosen) > MOST_NAMED else [])


def refuse_plain_conflicts(rows: Matrix, controls: Controls) -> None:
    """Refuse a control that no record can carry, and margins that cover the same records but differ."""
    carried = np.bincount(rows.indices, minlength=rows.shape[1]) > 0
    empty = np.flatnonzero(~carried & (np.abs(controls.totals) > controls.tolerances))
    if len(empty):
        raise MethodError(
            f"No record can carry {counted(len(empty), 'control')}",
            named(controls, empty),
            "Check the spelling of the level. If the cell really is empty, merge it with a neighbour.",
        )
    variables = controls.table["variable"].fillna("").to_numpy()[first_members(controls.margins)]
    pairs = [(a, b) for a, b in combinations(range(len(variables)), 2) if variables[a] == variables[b]]
    if pairs:
        magnitudes = abs(rows)
        shared = magnitudes.T.tocsr() @ magnitudes
        for a, b in pairs:
            _compare_margins(
                rows, magnitudes, shared, controls, (controls.margins == a) * 1.0 - (controls.margins == b)
            )


def _compare_margins(rows: Matrix, magnitudes: Matrix, shared: Matrix, controls: Controls, sides: FloatArray) -> None:
    """Each set of controls that shared records link must add up alike in both margins (sides 1 and −1)."""
    members = np.flatnonzero(sides)
    parts = connected_components(shared[members][:, members], directed=False)[1]
    totals = controls.totals[members]
    differs = np.abs(sums(parts, sides[members] * totals)) > sums(
        parts, controls.tolerances[members] + 1e-10 * np.abs(totals)
    )
    if differs.any():
        lopsided = np.abs(rows @ sides) > 1e-12 * (magnitudes @ np.abs(sides))
        differs &= sums(parts, (magnitudes.T @ (lopsided * 1.0))[members]) == 0  # no record lies in one margin alone
    if not differs.any():
        return
    members = members[parts == np.argmax(differs)]
    halves = [members[sides[members] == side] for side in (1, -1)]
    lines = [
        f"{_margin_name(controls, half)} ({controls.place(half)}): "
        f"{'adds' if len(half) == 1 else 'add'} up to {figure(controls.totals[half].sum())}"
        for half in halves
    ]
    raise MethodError(
        "The controls contradict each other",
        lines + empty_cells(rows, controls, members),
        "Both cover the same records, so they must agree. Correct one, or give it a tolerance.",
    )


def _margin_name(controls: Controls, members: IntArray) -> str:
    return controls.name(members[0]) if len(members) == 1 else " by ".join(controls.cell(members[0]))


def empty_cells(rows: Matrix, controls: Controls, members: IntArray) -> list[str]:
    """Cells without records that cut the controls in conflict off from the rest of their margins."""
    members = members[controls.is_count[members]]
    if len(members) > 2 * MOST_NAMED:
        return []
    outside = np.setdiff1d(np.flatnonzero(np.isin(controls.margins, controls.margins[members])), members)
    columns = rows.tocsc()
    outside = outside[np.diff(columns.indptr)[outside] > 0][:100]
    apart = (columns[:, members].T @ columns[:, outside]).toarray() == 0
    cells = {control: controls.cell(control) for control in np.concatenate([members, outside])}
    found = []
    for inner, outer in zip(*np.nonzero(apart), strict=True):
        one, other = cells[members[inner]], cells[outside[outer]]
        if all(one[name] == other[name] for name in one.keys() & other.keys()):
            found.append(describe_cell(dict(sorted((one | other).items()))))
    return [
        f"no record has {cell}: merging that empty cell with a neighbour may help" for cell in sorted(set(found))[:3]
    ]
