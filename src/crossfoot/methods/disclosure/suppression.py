"""Secondary suppression of a whole system, a window at a time.

A window holds the atoms of some neighbouring places, and every node above them. Everything else stays still, so a
witness in a window holds for the whole system: a poor window costs hidden cells, never safety.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, divide
from crossfoot.methods.disclosure.proof import needs_of
from crossfoot.methods.disclosure.search import HIDDEN_COST, Need, Search, Window
from crossfoot.methods.disclosure.systems import System

_WINDOW = 600  # atoms
_WIDEST = 40_000  # nodes
_SIZE_COST = 0.5  # the largest cell costs this much more than the smallest
_ALREADY_COST = 0.6  # of a cell that is hidden for another statistic


@dataclass(frozen=True)
class Pattern:
    """By node. One is `given_away` if no pattern can protect it from what is known already.

    `witnesses` has a row of changes for each witness that protects the others.
    """

    hidden: BoolArray
    given_away: BoolArray
    witnesses: Matrix


def suppress(system: System, preferred: BoolArray, progress: Callable[[int, int], None] = lambda *_: None) -> Pattern:
    """`preferred` nodes are hidden before others. `progress` hears how many windows of how many are done."""
    hidden = system.sensitive | system.stays_hidden | ~system.published
    sizes = np.log1p(system.sizes)
    costs = (1 + _SIZE_COST * divide(sizes, sizes.max(initial=0), 0.0)) * np.where(preferred, _ALREADY_COST, 1)
    found = needs_of(system)
    needs = [
        Need(node, (move, -move) if is_either_way else (move,))
        for node, move, is_either_way in zip(
            found.nodes.tolist(), found.moves.tolist(), found.is_either_way.tolist(), strict=True
        )
    ]
    windows, given_away = _Windows(system, hidden, costs), np.zeros(len(hidden), dtype=bool)
    unmet, witnesses = windows.protect(needs, system.frozen, progress)
    given_away[[need.node for need in unmet]] = True
    # What one respondent can work out is still kept from the others, or at least from who lacks the earlier releases.
    unmet = windows.protect(unmet, system.frozen, progress, is_lenient=True)[0]
    if (system.frozen & ~system.is_controlled).any():
        shown = [need for need in unmet if system.published[need.node]]
        windows.protect(shown, system.is_controlled, progress, is_lenient=True)
    return Pattern(hidden & system.published, given_away, witnesses)


class _Windows:
    def __init__(self, system: System, hidden: BoolArray, costs: FloatArray) -> None:
        self.system, self.hidden, self.costs = system, hidden, costs
        self.by_node = system.sums.T.tocsr()
        self.parents = self.by_node.maximum(0) @ (-system.sums).maximum(0)
        self.parents.eliminate_zeros()
        self.numbers = self._cut()

    def _cut(self) -> IntArray:
        """Each place's window. It has several places, to make up for each other, and ends where fewest nodes go on."""
        loads = np.cumsum(np.minimum(np.diff(self.system.homes.indptr), _WINDOW // 4))
        straddling, starts, done = self._straddling(), np.zeros(len(loads), dtype=np.int64), 0
        while loads[-1] - done > 2 * _WINDOW:
            least, most = np.searchsorted(loads, [done + _WINDOW // 2, done + 3 * _WINDOW // 2])
            last = most - 1 - int(np.argmin(straddling[least:most][::-1]))
            starts[last + 1], done = 1, loads[last]
        return np.cumsum(starts)

    def _straddling(self) -> IntArray:
        """For each place, the nodes that hold both it or an earlier one, and a later one."""
        homes, links, count = self.system.homes.tocoo(), self.parents.tocoo(), self.system.homes.shape[0]
        ends = []
        for sign in (1, -1):
            least, before = np.full(homes.shape[1], count), np.zeros(0, dtype=np.int64)
            np.minimum.at(least, homes.col, sign * homes.row)
            while not np.array_equal(least, before):
                before = least.copy()
                np.minimum.at(least, links.col, before[links.row])
            ends.append(np.bincount(sign * least[least < count], minlength=count))
        straddling: IntArray = np.cumsum(ends[0] - ends[1])
        return straddling

    def protect(
        self,
        needs: Sequence[Need],
        frozen: BoolArray,
        progress: Callable[[int, int], None],
        *,
        is_lenient: bool = False,
    ) -> tuple[list[Need], Matrix]:
        """Returns the needs that cannot be met, and the others' witnesses."""
        by_window, unmet = defaultdict(list), [need for need in needs if frozen[need.node]]
        rows: list[tuple[IntArray, FloatArray]] = []
        for need in (need for need in needs if not frozen[need.node]):
            by_window[int(self.numbers[self.system.places[need.node]])].append(need)
        for done, number in enumerate(sorted(by_window)):
            progress(done, len(by_window))
            left, reach = by_window[number], 0
            while True:
                nodes = self._nodes(np.abs(self.numbers - number) <= reach)
                left = self._search(nodes[~frozen[nodes]], left, rows, is_lenient)
                if not left or len(nodes) > _WIDEST or reach >= max(number, self.numbers[-1] - number):
                    break
                reach = 4 * reach + 2
            unmet += left
        nodes, changes = (np.concatenate(side) for side in zip((np.zeros(0), np.zeros(0)), *rows, strict=True))
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        return unmet, Matrix((changes, nodes.astype(np.int64), starts), (len(rows), len(frozen)))

    def _nodes(self, places: BoolArray) -> IntArray:
        nodes = new = np.unique(self.system.homes[np.flatnonzero(places)].indices)
        while len(new := np.setdiff1d(self.parents[new].indices, nodes)):
            nodes = np.union1d(nodes, new)
        return nodes

    def _search(
        self, nodes: IntArray, needs: Sequence[Need], rows: list[tuple[IntArray, FloatArray]], is_lenient: bool
    ) -> list[Need]:
        system, entries, own = (
            self.system,
            self.by_node[nodes].tocoo(),
            {node: place for place, node in enumerate(nodes.tolist())},
        )
        equations, distinct = pd.factorize(entries.col)
        window = Window(
            Matrix((entries.data, (equations, entries.row)), (len(distinct), len(nodes))),
            system.room[nodes],
            system.headroom[nodes],
            system.owners[nodes],
            system.principals[nodes],
            self.hidden[nodes],
            np.where(self.hidden[nodes], HIDDEN_COST, self.costs[nodes]),
        )
        search, inside = (
            Search(window, is_lenient=is_lenient),
            [Need(own[need.node], need.moves) for need in needs if need.node in own],
        )
        unmet = [Need(int(nodes[need.node]), need.moves) for need in search.protect(inside)] if inside else []
        self.hidden[nodes] = window.hidden
        witnesses = dict.fromkeys(witness for proof in search.proofs.values() for witness in proof)
        rows += [(nodes[witness.nodes], witness.changes) for witness in witnesses]
        return [*unmet, *(need for need in needs if need.node not in own)]
