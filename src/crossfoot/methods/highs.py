"""Setting up a linear program in HiGHS."""

from typing import Any

import highspy
import numpy as np

from crossfoot.methods.arrays import FloatArray, Matrix


def program(
    matrix: Matrix, sums: tuple[Any, Any], costs: FloatArray, limits: tuple[FloatArray, FloatArray], **options: Any
) -> highspy.Highs:
    """Minimise costs · x, with matrix · x within `sums` and x within `limits`. One thread keeps it repeatable."""
    solver, columns = highspy.Highs(), matrix.tocsc()
    for option, value in ({"output_flag": False, "threads": 1} | options).items():
        solver.setOptionValue(option, value)
    least, most = (np.full(matrix.shape[0], side, dtype=np.float64) for side in sums)
    solver.addRows(matrix.shape[0], least, most, 0, [], [], [])
    solver.addCols(len(costs), costs, *limits, columns.nnz, columns.indptr[:-1], columns.indices, columns.data)
    return solver


def optimum(solver: highspy.Highs) -> FloatArray | None:
    """The solution, or None. It starts afresh: from all zeros, a change to one cell takes only a few steps."""
    solver.clearSolver()
    solver.run()
    return (
        np.array(solver.getSolution().col_value)
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        else None
    )
