"""Why calibration failed: a linear program tells "infeasible" from "did not converge"."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import sparse

from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, divide, first_members, linked_parts, sums
from crossfoot.methods.repeats import distinct_rows
from crossfoot.methods.weighting.bounds import UNBOUNDED, Bounds
from crossfoot.methods.weighting.conflicts import MOST_NAMED, empty_cells, named
from crossfoot.methods.weighting.controls import Controls

_LARGEST_PROGRAM = 100_000  # distinct rows
_LONGEST_PRUNING = 60  # controls
_NEGLIGIBLE = 1e-6  # in records


@dataclass(frozen=True)
class _Program:
    """The question whether some weights within bounds meet some of the controls."""

    rows: Matrix
    patterns: IntArray
    base: FloatArray
    sizes: FloatArray
    controls: Controls

    def limits(self, bounds: Bounds) -> tuple[FloatArray, FloatArray]:
        lower, upper = bounds.on_weights(self.base)
        return sums(self.patterns, np.maximum(lower, 0) * self.sizes), sums(self.patterns, upper * self.sizes)

    def reach(self, bounds: Bounds) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest total that each control could have on its own."""
        lower, upper = self.limits(bounds)
        positive, negative = self.rows.maximum(0).T, self.rows.minimum(0).T
        return positive @ lower + negative @ upper, positive @ upper + negative @ lower

    def conflict(self, bounds: Bounds, among: IntArray) -> IntArray:
        """Some of these controls that cannot hold together, or none.

        The program minimises the largest miss. Its dual solution is a vertex, so it uses few controls.
        """
        rows = self.rows[:, among]
        merged = distinct_rows(rows)
        lower, upper = (sums(merged, limit) for limit in self.limits(bounds))
        rows = rows[first_members(merged)].T.tocsr()
        unit = divide(np.diff(rows.indptr), abs(rows).sum(axis=1), 1.0)
        rows = sparse.diags_array(unit) @ rows
        totals, tolerances = self.controls.totals[among] * unit, self.controls.tolerances[among] * unit
        answer = scipy.optimize.linprog(
            np.append(np.zeros(len(lower)), 1),
            A_ub=sparse.hstack([sparse.vstack([rows, -rows]), -np.ones((2 * len(among), 1))]),
            b_ub=np.concatenate([totals + tolerances, tolerances - totals]),
            bounds=np.column_stack([np.append(lower, 0), np.append(upper, np.inf)]),
        )
        if answer.status != 0 or answer.fun <= _NEGLIGIBLE:
            return among[:0]
        found: IntArray = among[np.abs(answer.ineqlin.marginals).reshape(2, -1).sum(axis=0) > 1e-10]
        return found

    def pruned(self, bounds: Bounds, conflict: IntArray) -> IntArray:
        """The conflict without any control that it does not need."""
        for control in conflict if len(conflict) <= _LONGEST_PRUNING else ():
            if len(conflict) > 1 and len(smaller := self.conflict(bounds, conflict[conflict != control])):
                conflict = smaller
        return conflict


def explain(
    matrix: Matrix,
    base: FloatArray,
    sizes: FloatArray,
    controls: Controls,
    bounds: Bounds,
    misses: FloatArray,
    method: str,
) -> MethodError:
    """The refusal for a calibration that missed the controls whose `misses` exceed 1."""
    patterns = distinct_rows(matrix)
    program = _Program(matrix[first_members(patterns)], patterns, base, sizes, controls)
    parts = linked_parts(program.rows)[1]
    among = np.flatnonzero(np.isin(parts, parts[~(misses <= 1)]))
    complete = distinct_rows(program.rows[:, among]).max() < _LARGEST_PROGRAM
    if not complete:
        among = among[controls.is_count[among]]

    for trial in dict.fromkeys([Bounds(), bounds]):
        conflict, notes = _out_of_reach(program, trial)
        if not len(conflict) and len(among):
            conflict = program.pruned(trial, program.conflict(trial, among))
        if not len(conflict):
            continue
        lines = named(controls, conflict, notes) + empty_cells(
            program.rows, controls, conflict if not notes else conflict[:0]
        )
        which = counted(len(conflict), "control") + (" together" if len(conflict) > 1 and not notes else "")
        if trial == Bounds():
            remedy = "No bounds are to blame. Correct a total, give it a tolerance, or merge cells."
            return MethodError(f"No weights of zero or more can meet {which}", lines, remedy)
        wider = _narrowest(program, bounds, among) if complete else None
        remedy = f"The narrowest bounds that would work are {wider}." if wider else "Widen the bounds."
        return MethodError(
            f"No weights within the bounds can meet {which}",
            [*lines, f"the bounds are {bounds}"],
            f"{remedy} Or merge cells, or give a control a tolerance.",
        )

    worst = np.argsort(-np.nan_to_num(misses, nan=np.inf))[: min(MOST_NAMED, int(np.sum(~(misses <= 1))))]
    verdict = (
        "Weights that meet them exist, but only just, or the controls are almost redundant."
        if complete
        else "The counts alone can be met; there are too many records to prove the same of the numeric totals."
    )
    return MethodError(
        f"Calibration ({method}) did not converge. It was furthest from these controls:",
        named(controls, worst),
        f"{verdict} Widen the bounds, give these controls a tolerance, or try another method.",
    )


def _out_of_reach(program: _Program, bounds: Bounds) -> tuple[IntArray, list[str]]:
    """The controls that cannot hold even alone, and how far each can get."""
    least, most = program.reach(bounds)
    totals = program.controls.totals
    room = program.controls.tolerances + 1e-9 * np.abs(totals) + _NEGLIGIBLE
    lost = np.flatnonzero((totals > most + room) | (totals < least - room))
    return lost, [
        f"but its records reach at most {most[control]:.8g}"
        if totals[control] > most[control]
        else f"but its records reach at least {least[control]:.8g}"
        for control in lost[:MOST_NAMED]
    ]


def _narrowest(program: _Program, bounds: Bounds, among: IntArray) -> Bounds | None:
    """Widen all the limits alike until the controls can hold, then take each back as far as it goes."""
    limits = [
        (kind, side)
        for kind in ("weight", "factor")
        for side in (0, 1)
        if getattr(bounds, kind) != UNBOUNDED and 0 < getattr(bounds, kind)[side] < np.inf
    ]

    def widened(start: Bounds, chosen: list[tuple[str, int]], stretch: float) -> Bounds:
        for kind, side in chosen:
            pair = list(getattr(start, kind))
            pair[side] = _stretched(getattr(bounds, kind)[side], stretch, upward=side == 1)
            start = replace(start, **{kind: tuple(pair)})
        return start

    def works(trial: Bounds) -> bool:
        lower, upper = trial.on_weights(program.base)
        return bool((lower <= upper).all()) and not len(program.conflict(trial, among))

    def tightened(start: Bounds, chosen: list[tuple[str, int]], enough: float) -> tuple[Bounds, float]:
        if works(widened(start, chosen, 1.0)):
            enough = 1.0
        too_little = 1.0
        while enough / too_little > 1.0005:
            middle = math.sqrt(enough * too_little)
            too_little, enough = (too_little, middle) if works(widened(start, chosen, middle)) else (middle, enough)
        return widened(start, chosen, enough), enough

    enough = next((far for far in (2.0, 30.0, 1e4, 1e9) if works(widened(bounds, limits, far))), None)
    if enough is None:
        return None
    result, enough = tightened(bounds, limits, enough)
    for limit in limits:
        result, _ = tightened(result, [limit], enough)
    return result


def _stretched(limit: float, stretch: float, *, upward: bool) -> float:
    """A limit moved outwards by a factor, to three significant digits."""
    if stretch == 1:
        return limit
    value = limit * stretch if upward else limit / stretch
    if value < limit / 1000:
        return 0.0
    rounded = float(f"{value:.3g}")
    return max(rounded, limit) if upward else min(rounded, limit)
