"""What a reader of the published cells can work out about the hidden ones.

This is the audit of a suppression pattern. It shares no program with the search for one.
"""

import numpy as np

from crossfoot.methods import highs
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, linked_parts

_NOISE = 1e-6


def exposed(
    sums: Matrix, hidden: BoolArray, room: FloatArray, sensitive: BoolArray, protection: FloatArray
) -> BoolArray:
    """The sensitive cells whose range is less than 1 wide, or falls short of their protection level.

    The unknowns are the hidden cells' departures from their true values, which keep each sum at zero. Any
    solution is a table that the reader cannot rule out, so it widens the known range of every cell in it.
    """
    cells, result = np.flatnonzero(hidden), sensitive & ~hidden
    matrix = sums[:, cells]
    row_parts, parts = linked_parts(matrix)
    for part in np.unique(parts[sensitive[cells]]):
        inside = cells[parts == part]
        result[inside] = _exposed_in_part(
            matrix[row_parts == part][:, parts == part],
            room[inside],
            np.flatnonzero(sensitive[inside]),
            protection[inside],
        )
    return result


def _exposed_in_part(matrix: Matrix, room: FloatArray, targets: IntArray, protection: FloatArray) -> BoolArray:
    count, primal_simplex = len(room), 4
    limits = -room, np.full(count, np.inf)
    solver = highs.program(matrix, (0, 0), np.zeros(count), limits, presolve="off", simplex_strategy=primal_simplex)
    rises, falls, enough = np.zeros(count), np.zeros(count), np.maximum(protection, 1)

    def push(cell: int, direction: float) -> None:
        solver.changeColBounds(cell, -min(room[cell], enough[cell]), enough[cell])
        solver.changeColCost(cell, -direction)
        if (departures := highs.optimum(solver)) is not None:
            np.maximum(rises, departures, out=rises)
            np.maximum(falls, -departures, out=falls)
        solver.changeColCost(cell, 0)
        solver.changeColBounds(cell, -room[cell], np.inf)

    def is_safe(cell: int) -> bool:
        level, slack = protection[cell] * (1 - _NOISE), _NOISE
        return bool(
            rises[cell] + falls[cell] >= 1 - slack
            and rises[cell] >= level - slack
            and falls[cell] >= min(level, room[cell] * (1 - _NOISE)) - slack
        )

    result = np.zeros(count, dtype=bool)
    for cell in targets.tolist():
        for direction, reached in ((1.0, rises), (-1.0, falls)):
            if not is_safe(cell) and reached[cell] < enough[cell]:
                push(cell, direction)
        result[cell] = not is_safe(cell)
    return result
