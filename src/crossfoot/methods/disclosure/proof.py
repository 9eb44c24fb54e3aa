"""What must be shown of each sensitive node, and the check that a pattern's witnesses show it.

A witness is a change to the unknown nodes that keeps every sum: another set of figures that the reader cannot rule
out. The check takes nothing on trust and solves nothing, so it shares no program with the search.
"""

from dataclasses import dataclass

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, divide, indicator, sums
from crossfoot.methods.disclosure.systems import System

_NOISE = 1e-6


@dataclass(frozen=True)
class Needs:
    """Each of the `nodes` must be able to move by its `move`; if that `is_either_way`, up or down."""

    nodes: IntArray
    moves: FloatArray
    is_either_way: BoolArray


def needs_of(system: System) -> Needs:
    """A range at least 1 wide, that reaches the protection level on both sides. The hardest come first."""
    nodes = np.flatnonzero(system.sensitive)
    levels = system.protection[nodes]
    falls = np.minimum(levels, system.room[nodes])
    moves, nodes = np.append(np.maximum(levels, 1 - falls), -falls), np.tile(nodes, 2)
    order = np.flatnonzero(moves)[np.argsort(-np.abs(moves[moves != 0]), kind="stable")]
    return Needs(nodes[order], moves[order], system.protection[nodes[order]] == 0)


def imbalances(system: System, witnesses: Matrix) -> FloatArray:
    """How far each witness, a row of changes by node, is from keeping the sums, beside its own size."""
    return divide(abs(witnesses @ system.sums.T).sum(axis=1), abs(witnesses).sum(axis=1), 0.0)


def reaches(system: System, needs: Needs, witnesses: Matrix, is_known: BoolArray) -> tuple[FloatArray, FloatArray]:
    """For each need, the share of its move that the witnesses give; and how many respondents could rule them all out.

    A witness may be scaled until a node meets its limit, and is void if it moves a known one. A respondent who is
    alone in a node knows that it did not move.
    """
    entries = witnesses.tocoo()
    rises, falls = (
        np.where(is_known, 0, limits)[entries.col] / np.abs(entries.data) for limits in (system.headroom, system.room)
    )
    ahead, behind = np.full((2, witnesses.shape[0]), np.inf)
    np.minimum.at(ahead, entries.row, np.where(entries.data > 0, rises, falls))
    np.minimum.at(behind, entries.row, np.where(entries.data > 0, falls, rises))
    through = witnesses.T.tocsr()[needs.nodes].tocoo()
    along = through.data / needs.moves[through.row]
    forward, backward = (
        np.abs(along) * np.where((along > 0) == sign, ahead[through.col], behind[through.col]) for sign in (True, False)
    )
    shares, best = forward + np.where(needs.is_either_way[through.row], backward, 0), np.zeros(len(needs.nodes))
    np.maximum.at(best, through.row, shares)
    serving = Matrix(((shares >= 1 - _NOISE) * 1.0, (through.row, through.col)), through.shape)
    knowing = (
        serving
        @ ((abs(witnesses) @ indicator(system.owners, len(system.owners) + int(system.owners.max(initial=0)))) > 0)
    ).tocoo()
    is_spoiler = (
        (knowing.data == serving.sum(axis=1)[knowing.row])
        & (knowing.data > 0)
        & (knowing.col != system.principals[needs.nodes[knowing.row]])
    )
    return np.minimum(best, 1), sums(knowing.row, is_spoiler, len(best))
