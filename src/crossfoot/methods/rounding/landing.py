"""Landing: an integer program that flips as few units as it can to meet the controls."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from crossfoot.methods import highs
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    first_members,
    linked_parts,
    ranks_within,
    scale_rows,
)
from crossfoot.methods.repeats import distinct_rows
from crossfoot.methods.rounding.descent import descend

_UNDECIDED_COST = 1e-3
_SHORTLIST = 4_000  # kinds of flip to try before all of them
_NODES = 200  # work is bounded in nodes, not seconds, so that the result does not depend on the machine
_EASY_NODES = 5
_PROOF_NODES = 20_000
_LONGEST_PRUNING = 40


@dataclass(frozen=True)
class Impasse:
    """Controls that no rounding was found to meet together. `proven` if none can exist."""

    controls: IntArray
    proven: bool


def land(
    matrix: Matrix,
    band: tuple[FloatArray, FloatArray],
    up: BoolArray,
    undecided: BoolArray,
    reluctance: FloatArray,
    *,
    insist: bool = True,
    is_quick: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> BoolArray | Impasse:
    """Change `up`, which says what units round up, so that its totals lie within the band.

    Units with the same row and the same state are one integer variable, so the program is complete
    however many units there are. Within such a kind, the least reluctant units are flipped. Without
    `insist`, a set of linked controls that is large or hard is left as it is. If it `is_quick`, a descent goes first.
    """
    totals = matrix.T @ up.astype(np.float64)
    least, most = band[0] - totals, band[1] - totals
    missed = (least > 1e-7) | (most < -1e-7)
    if not missed.any():
        return up
    kinds = distinct_rows(matrix, up, undecided)
    first = first_members(kinds)
    order = np.lexsort((reluctance, kinds))
    available = np.bincount(kinds)
    readiest = reluctance[order[np.cumsum(available) - available]]
    moves = scale_rows(matrix[first], np.where(up[first], -1.0, 1.0))
    # The small part of the cost breaks ties at random, in favour of units that nearly went the other way.
    costs = np.where(undecided[first], _UNDECIDED_COST, 1.0) * (1 + 0.05 * readiest / (1 + readiest))

    flips = np.zeros(len(first), dtype=np.int64)
    kind_parts, control_parts = linked_parts(moves)
    parts = np.unique(control_parts[missed])
    for number, part in enumerate(parts, 1):
        progress(f"meeting the counts exactly, in group {number:,} of {len(parts):,}")
        chosen, controls = np.flatnonzero(kind_parts == part), np.flatnonzero(control_parts == part)
        program = _Program(
            moves[chosen][:, controls], least[controls], most[controls], available[chosen], costs[chosen]
        )
        answer = (program.solve_quickly() if is_quick else program.solve()) if insist else program.solve_if_easy()
        if isinstance(answer, Impasse):
            return Impasse(controls[answer.controls], answer.proven)
        flips[chosen] = answer
    flipped = np.zeros(len(up), dtype=bool)
    flipped[order] = ranks_within(kinds[order]) < flips[kinds[order]]
    return up ^ flipped


@dataclass(frozen=True)
class _Program:
    moves: Matrix
    least: FloatArray
    most: FloatArray
    available: IntArray
    costs: FloatArray

    def solve(self) -> IntArray | Impasse:
        controls = np.arange(len(self.least))
        if len(self.costs) > 5 * _SHORTLIST:
            shortlist = self.costs <= np.partition(self.costs, _SHORTLIST)[_SHORTLIST]
            flips, _ = self.attempt(controls, self.available * (shortlist | (self.costs < 1)), _NODES)
            if flips is not None:
                return flips
        flips, proven = self.attempt(controls, self.available, _NODES)
        if flips is None and not proven:
            flips, proven = self.attempt(controls, self.available, _PROOF_NODES, first_found=True)
        if flips is not None:
            return flips
        if not proven or len(controls) > _LONGEST_PRUNING:
            return Impasse(np.flatnonzero((self.least > 0) | (self.most < 0)), proven)
        for control in controls:
            if self.attempt(controls[controls != control], self.available, _NODES, first_found=True)[1]:
                controls = controls[controls != control]
        return Impasse(controls, proven)

    def solve_quickly(self) -> IntArray | Impasse:
        """The program finishes what the descent leaves, or else starts afresh."""
        flips = descend(self.moves, self.least, self.most, self.available, self.costs)
        moved = self.moves.T @ flips
        rest = _Program(self.moves, self.least - moved, self.most - moved, self.available - flips, self.costs)
        if ((rest.least <= 0) & (rest.most >= 0)).all():
            return flips
        more, _ = rest.attempt(np.arange(len(moved)), rest.available, _NODES, first_found=True)
        return self.solve() if more is None else flips + more

    def solve_if_easy(self) -> IntArray:
        flips = None
        if len(self.costs) <= _SHORTLIST:
            flips, _ = self.attempt(np.arange(len(self.least)), self.available, _EASY_NODES)
        return np.zeros_like(self.available) if flips is None else flips

    def attempt(
        self, controls: IntArray, available: IntArray, nodes: int, *, first_found: bool = False
    ) -> tuple[IntArray | None, bool]:
        """The flips of each kind, if any were found, and whether it is proven that there are none."""
        kinds = np.flatnonzero(available)
        least, most = self.least[controls], self.most[controls]
        if not len(kinds) or not len(controls):
            met = bool(((least <= 0) & (most >= 0)).all())
            return (np.zeros_like(available) if met else None), not met
        options = {"mip_max_nodes": nodes, "mip_rel_gap": 0.1, "mip_abs_gap": 0.5}
        options |= {"mip_max_improving_sols": 1} if first_found else {}
        limits = np.zeros(len(kinds)), available[kinds].astype(np.float64)
        solver = highs.program(self.moves[kinds][:, controls].T, (least, most), self.costs[kinds], limits, **options)
        solver.changeColsIntegrality(len(kinds), np.arange(len(kinds)), np.ones(len(kinds), dtype=np.uint8))
        solver.run()
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None, solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        flips = np.zeros_like(available)
        flips[kinds] = np.rint(solver.getSolution().col_value)
        return flips, False
