"""Secondary suppression: hide further cells until no sensitive one can be narrowed down.

A cell is safe if the hidden cells could have had other values that move it far enough and leave every
sum as it is. For each sensitive cell, a linear program finds the cheapest such change, its witness, and
whatever that change moves is hidden. A last pass shows again each cell that the witnesses can do without.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.errors import MethodError
from crossfoot.methods import highs
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, distinct_rows, divide, first_members
from crossfoot.methods.disclosure.systems import System

_HIDDEN_COST = 1e-3  # next to nothing, but enough to keep witnesses short
_SIZE_COST = 0.5  # the largest cell costs this much more than the smallest
_ALREADY_COST = 0.6  # of a cell that is hidden for another statistic
_MOST_DEPENDANTS = 25  # a cell that more witnesses rely on stays hidden without a trial
_NOISE = 1e-7


@dataclass(frozen=True)
class _Need:
    """A cell must be able to move by one of these amounts."""

    cell: int
    moves: tuple[float, ...]


@dataclass(frozen=True)
class _Witness:
    cells: IntArray
    changes: FloatArray


class _Program:
    """Changes to some of the cells that keep every sum."""

    def __init__(self, system: System, cells: IntArray, costs: FloatArray) -> None:
        sums = system.sums[:, cells]
        sums = sums[first_members(distinct_rows(sums))]
        columns = sparse.hstack([sums, -sums], format="csc")
        self.cells, self.count = cells, len(cells)
        self.places = np.full(len(system.values), -1, dtype=np.int32)
        self.places[cells] = np.arange(len(cells))
        self.room = system.room[cells]
        limits = np.zeros(2 * self.count), np.append(np.full(self.count, np.inf), self.room)
        options = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
        self.solver = highs.program(columns, (0, 0), np.tile(costs[cells], 2), limits, **options)

    def bound(self, cell: int, rise: tuple[float, float], fall: tuple[float, float]) -> None:
        self.solver.changeColBounds(self.places[cell], *rise)
        self.solver.changeColBounds(self.places[cell] + self.count, *fall)

    def release(self, cell: int) -> None:
        self.bound(cell, (0, np.inf), (0, self.room[self.places[cell]]))

    def cheapen(self, cells: IntArray) -> None:
        columns = np.concatenate([self.places[cells], self.places[cells] + self.count])
        self.solver.changeColsCost(len(columns), columns, np.full(len(columns), _HIDDEN_COST))

    def witness(self, cell: int, move: float) -> _Witness | None:
        self.bound(cell, (max(move, 0),) * 2, (max(-move, 0),) * 2)
        solution = highs.optimum(self.solver)
        self.release(cell)
        if solution is None:
            return None
        changes = solution[: self.count] - solution[self.count :]
        moved = np.flatnonzero(np.abs(changes) > _NOISE * max(abs(move) * 1e-3, 1))
        return _Witness(self.cells[moved], changes[moved])


def _needs(system: System) -> list[_Need]:
    """A range at least 1 wide, that reaches the protection level on both sides. The hardest come first."""
    needs = []
    for cell in np.flatnonzero(system.sensitive).tolist():
        rise, room = float(system.protection[cell]), float(system.room[cell])
        if rise:
            needs += [_Need(cell, (move,)) for move in (max(rise, 1 - min(rise, room)), -min(rise, room)) if move]
        else:
            needs.append(_Need(cell, (1.0, -1.0) if room >= 1 else (1.0,)))
    return sorted(needs, key=lambda need: -abs(need.moves[0]))


def _serves(system: System, witness: _Witness, need: _Need) -> bool:
    """Whether some multiple of a witness meets a need, without taking any cell below its floor."""
    own = witness.changes[witness.cells == need.cell]
    return any(
        (witness.changes * divide(move, own) >= -system.room[witness.cells] - _NOISE).all() for move in need.moves
    )


def suppress(system: System, preferred: BoolArray) -> BoolArray:
    """The cells to hide. Empty ones never are, and `preferred` ones are chosen before others."""
    hidden, needs = system.sensitive | (system.occupied & ~system.published), _needs(system)
    if not needs:
        return hidden
    sizes = np.log1p(np.abs(system.values))
    costs = np.where(
        hidden, _HIDDEN_COST, (1 + _SIZE_COST * divide(sizes, sizes.max(), 0.0)) * np.where(preferred, _ALREADY_COST, 1)
    )
    program = _Program(system, np.flatnonzero(system.occupied), costs)
    witnesses: dict[_Need, _Witness] = {}
    through: dict[int, list[_Witness]] = defaultdict(list)
    for need in needs:
        found = [witness for witness in through[need.cell] if _serves(system, witness, need)][:1]
        for move in need.moves:
            if not any(hidden[witness.cells].all() for witness in found):
                found += filter(None, [program.witness(need.cell, move)])
        if not found:
            raise MethodError(
                "No pattern of hidden cells protects every sensitive one", remedy="Merge levels, or drop a table."
            )
        best = witnesses[need] = min(found, key=lambda witness: costs[witness.cells][~hidden[witness.cells]].sum())
        if not any(best is witness for witness in through[need.cell]):
            for cell in best.cells[system.sensitive[best.cells]].tolist():
                through[cell].append(best)
        program.cheapen(best.cells[~hidden[best.cells]])
        hidden[best.cells] = True
    return _without_spares(system, hidden, witnesses, costs)


def _without_spares(
    system: System, hidden: BoolArray, witnesses: dict[_Need, _Witness], costs: FloatArray
) -> BoolArray:
    program = _Program(system, np.flatnonzero(hidden), costs)
    dependants: dict[int, dict[_Need, None]] = defaultdict(dict)

    def enter(need: _Need, witness: _Witness) -> None:
        for cell in witnesses[need].cells.tolist():
            dependants[cell].pop(need, None)
        witnesses[need] = witness
        for cell in witness.cells.tolist():
            dependants[cell][need] = None

    for need, witness in list(witnesses.items()):
        enter(need, witness)
    covers = np.flatnonzero(hidden & system.published & ~system.sensitive)
    for cell in covers[np.argsort(-costs[covers], kind="stable")].tolist():
        program.bound(cell, (0, 0), (0, 0))
        for need in list(dependants[cell]) if len(dependants[cell]) <= _MOST_DEPENDANTS else ():
            other = next(filter(None, (program.witness(need.cell, move) for move in need.moves)), None)
            if other is None:
                break
            enter(need, other)
        if dependants[cell]:
            program.release(cell)
        else:
            hidden[cell] = False
    return hidden
