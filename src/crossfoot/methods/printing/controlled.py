"""Controlled rounding (Cox and Ernst): each figure goes down or up to a multiple, and every sum still holds."""

from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crossfoot.errors import MethodError
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, indicator
from crossfoot.methods.highs import optimum, program
from crossfoot.methods.printing.multiples import Multiples, of_floats

_FOR_A_PROGRAM, _NODES = 400, 1_000
REACHES = (0, 1, 2, 4, 16, 64)  # further units that a margin may move


def round_together(figures: Multiples, sums: Matrix, is_open: BoolArray, *, is_network: bool) -> NDArray[Any]:
    """Each row of `sums` has 1 at some parts and −1 at their margin. One that `is_open` has further, hidden parts.

    What those come to is a subtraction that anyone can do, and it is rounded like one more part. So the result rests on
    nothing but the figures that are shown. Two hierarchies make a network, whose linear program has whole solutions.
    """
    rests = of_floats(-(sums @ figures.fractions)[is_open], Decimal(1)).fractions
    fractions = np.append(figures.fractions, rests)
    rows = sparse.hstack([sums, indicator(np.flatnonzero(is_open), len(is_open)).T], format="csr").astype(np.int64)
    # The sums are small, so arithmetic that wraps around gets them right however large their terms are.
    wanted = -(sums.astype(np.int64) @ (figures.wholes % 2**62).astype(np.int64))
    wanted = np.where(is_open, np.rint(rows @ fractions).astype(np.int64), (wanted + 2**61) % 2**62 - 2**61)
    moves = np.rint(fractions).astype(np.int64)
    if (rows @ moves != wanted).any():
        is_solvable = is_network or np.count_nonzero(fractions) <= _FOR_A_PROGRAM
        found = _by_program(rows, wanted, fractions, is_network) if is_solvable else None
        moves = _by_search(rows, wanted, fractions, moves) if found is None else found
    return np.asarray(figures.wholes + moves[: len(figures.wholes)])


def _by_program(rows: Matrix, wanted: IntArray, fractions: FloatArray, is_network: bool) -> IntArray | None:
    """The rounding that is nearest in all."""
    free, moves = np.flatnonzero(fractions), np.zeros(len(fractions), dtype=np.int64)
    options = {"presolve": "off"} if is_network else {"mip_max_nodes": _NODES}
    limits = np.zeros(len(free)), np.ones(len(free))
    solver = program(rows[:, free].astype(np.float64), (wanted, wanted), 1 - 2 * fractions[free], limits, **options)
    if not is_network:
        solver.changeColsIntegrality(len(free), np.arange(len(free)), np.ones(len(free), dtype=np.uint8))
    if (found := optimum(solver)) is not None:
        moves[free] = np.rint(found)
    return moves if (rows @ moves == wanted).all() else None


def _by_search(rows: Matrix, wanted: IntArray, fractions: FloatArray, moves: IntArray) -> IntArray:
    from crossfoot.methods.printing.search import mend_sums

    is_margin = rows.minimum(0).sum(axis=0) < 0
    for reach in REACHES:
        low, high = -reach * is_margin, (fractions > 0) + reach * is_margin
        if mend_sums(rows, wanted, fractions, moves, low, high):
            return moves
    raise MethodError(
        "No way was found to round the tables so that they add up",
        remedy="Give round_to a larger unit than the figures' floating-point noise, or use fewer classifiers.",
    )
