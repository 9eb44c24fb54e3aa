"""Secondary suppression in one window: hide further cells until no sensitive node in it can be narrowed down.

For each need, a linear program finds the cheapest witness, and whatever that moves is hidden. A last pass shows again
each cell that the witnesses can do without. All that lies outside the window stays still.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from crossfoot.methods import highs
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, first_members
from crossfoot.methods.repeats import distinct_rows

HIDDEN_COST = 1e-3  # next to nothing, but enough to keep witnesses short
_MOST_DEPENDANTS = 25  # a cell that more witnesses rely on stays hidden without a trial
_NOISE = 1e-7


class Need(NamedTuple):
    """A node must be able to move by one of these amounts."""

    node: int
    moves: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Witness:
    """`owners` are the respondents who are alone in some node that it moves."""

    nodes: IntArray
    changes: FloatArray
    owners: frozenset[int]


@dataclass
class Window:
    """Some nodes of a system, numbered afresh. `hidden` and `costs` change as the search goes on."""

    sums: Matrix
    room: FloatArray
    headroom: FloatArray
    owners: IntArray
    principals: IntArray
    hidden: BoolArray
    costs: FloatArray


class _Program:
    """Changes to some of a window's nodes that keep every sum."""

    def __init__(self, window: Window, nodes: IntArray) -> None:
        sums = window.sums[:, nodes]
        sums = sums[first_members(distinct_rows(sums))]
        self.window, self.nodes, self.count = window, nodes, len(nodes)
        self.places = np.full(len(window.room), -1, dtype=np.int32)
        self.places[nodes] = np.arange(len(nodes))
        self.limits = np.append(window.headroom[nodes], window.room[nodes])
        options = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
        columns, costs = sparse.hstack([sums, -sums], format="csc"), np.tile(window.costs[nodes], 2)
        self.solver = highs.program(columns, (0, 0), costs, (np.zeros(2 * self.count), self.limits), **options)

    def _columns(self, nodes: Any) -> IntArray:
        places = np.sort(self.places[nodes])
        return np.append(places[places >= 0], places[places >= 0] + self.count)

    def _bound(self, columns: IntArray, least: Any, most: Any) -> None:
        self.solver.changeColsBounds(
            len(columns), columns, least + np.zeros(len(columns)), most + np.zeros(len(columns))
        )

    def close(self, node: int, *, is_closed: bool) -> None:
        columns = self._columns([node])
        self.limits[columns] = 0 if is_closed else (self.window.headroom[node], self.window.room[node])
        self._bound(columns, 0, self.limits[columns])

    def cheapen(self, nodes: IntArray) -> None:
        columns = self._columns(nodes)
        self.solver.changeColsCost(len(columns), columns, np.full(len(columns), HIDDEN_COST))

    def witness(self, node: int, move: float, still: Collection[int]) -> Witness | None:
        """The cheapest that moves nothing which one of the `still` respondents knows."""
        own, amounts = self._columns([node]), np.array([max(move, 0), max(-move, 0)])
        if not len(own) or (amounts > self.limits[own]).any():
            return None
        held = self._columns(np.flatnonzero(np.isin(self.window.owners, list(still)))) if still else own[:0]
        if len(held):
            self._bound(held, 0, 0)
        self._bound(own, amounts, amounts)
        solution, changed = highs.optimum(self.solver), np.union1d(own, held)
        self._bound(changed, 0, self.limits[changed])
        if solution is None:
            return None
        changes = solution[: self.count] - solution[self.count :]
        moved = np.flatnonzero(np.abs(changes) > _NOISE * max(abs(move) * 1e-3, 1))
        return Witness(
            self.nodes[moved], changes[moved], frozenset(self.window.owners[self.nodes[moved]].tolist()) - {-1}
        )


class Search:
    """One that `is_lenient` accepts that some respondent can narrow a node down, and keeps it from everyone else."""

    def __init__(self, window: Window, *, is_lenient: bool) -> None:
        self.window, self.is_lenient, self.proofs = window, is_lenient, dict[Need, list[Witness]]()
        self._knowing: dict[Need, set[int]] = defaultdict(set)
        self._through: dict[int, list[Witness]] = defaultdict(list)

    def protect(self, needs: Sequence[Need]) -> list[Need]:
        """Returns the needs that nothing in the window can meet."""
        window, before, unmet = self.window, self.window.hidden.copy(), []
        program = _Program(window, np.arange(len(before)))
        for need in needs:
            if proof := self._proof(program, need, may_hide=True):
                self.proofs[need] = proof
            else:
                unmet.append(need)
        self._show_spares(np.flatnonzero(window.hidden & ~before))
        return unmet

    def _proof(self, program: _Program, need: Need, *, may_hide: bool) -> list[Witness] | None:
        """Witnesses such that each respondent, but the node's own, is left with one that they cannot rule out."""
        if (first := self._witness(program, need, (), may_hide=may_hide)) is None:
            return None
        proof, spoilers = [first], set(first.owners) - {int(self.window.principals[need.node])} - self._knowing[need]
        while spoilers:
            other = self._witness(program, need, spoilers, may_hide=False) if len(spoilers) > 1 else None
            if other := other or self._witness(program, need, [min(spoilers)], may_hide=may_hide):
                proof.append(other)
                spoilers &= other.owners
            elif self.is_lenient and may_hide:
                self._knowing[need].add(min(spoilers))
                spoilers -= self._knowing[need]
            else:
                return None
        return proof

    def _witness(self, program: _Program, need: Need, still: Collection[int], *, may_hide: bool) -> Witness | None:
        window = self.window
        found: list[Witness] = []
        for known in reversed(self._through[need.node][-_MOST_DEPENDANTS:]):
            if known.owners.isdisjoint(still) and window.hidden[known.nodes].all() and self._serves(known, need):
                return known
        for move in need.moves:
            if not any(window.hidden[witness.nodes].all() for witness in found):
                found += filter(None, [program.witness(need.node, move, still)])
        best = min(
            found, key=lambda witness: window.costs[witness.nodes][~window.hidden[witness.nodes]].sum(), default=None
        )
        if best is None or (len(covers := best.nodes[~window.hidden[best.nodes]]) and not may_hide):
            return None
        if len(covers):
            program.cheapen(covers)
            window.hidden[covers] = True
        for node in best.nodes.tolist():
            self._through[node].append(best)
        return best

    def _serves(self, witness: Witness, need: Need) -> bool:
        """Whether some multiple of it meets the need, without taking any node past its limits."""
        unit = witness.changes / witness.changes[witness.nodes == need.node]
        room, headroom = self.window.room[witness.nodes] + _NOISE, self.window.headroom[witness.nodes] + _NOISE
        return any(((unit * move >= -room) & (unit * move <= headroom)).all() for move in need.moves)

    def _show_spares(self, covers: IntArray) -> None:
        window = self.window
        if not len(covers):
            return
        program = _Program(window, np.flatnonzero(window.hidden))
        program.cheapen(covers)
        dependants: dict[int, dict[Need, None]] = defaultdict(dict)

        def enter(need: Need, proof: list[Witness]) -> None:
            for node in (node for witness in self.proofs[need] for node in witness.nodes.tolist()):
                dependants[node].pop(need, None)
            self.proofs[need] = proof
            for node in (node for witness in proof for node in witness.nodes.tolist()):
                dependants[node][need] = None

        for need, proof in list(self.proofs.items()):
            enter(need, proof)
        for cover in covers[np.argsort(-window.costs[covers], kind="stable")].tolist():
            if len(dependants[cover]) > _MOST_DEPENDANTS:
                continue
            window.hidden[cover] = False
            program.close(cover, is_closed=True)
            for need in list(dependants[cover]):
                if (other := self._proof(program, need, may_hide=False)) is None:
                    window.hidden[cover] = True
                    program.close(cover, is_closed=False)
                    break
                enter(need, other)
