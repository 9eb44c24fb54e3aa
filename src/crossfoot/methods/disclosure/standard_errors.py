"""What the standard errors of shown cells would say about hidden ones.

A margin's variance, less those of its shown parts, is a second equation for the hidden parts. Each function gives
the share of a cell's variance that a reader must be left unsure of.
"""

import numpy as np

from crossfoot.methods.arrays import FloatArray, Matrix, divide, scale_rows
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.disclosure.sheets import Sheet
from crossfoot.methods.disclosure.systems import innermost

_USUAL_PERCENT = 10.0


def of_counts(sheet: Sheet, weights: FloatArray, changes: Matrix) -> FloatArray:
    """A variance is a weighted sum of the counts, whose weights a reader can know if each cell has one weight.

    `changes` is witnesses × leaves: it is enough that the standard errors fit each of those.
    """
    placement = sheet.placement
    records, totals, squares = (placement.by_leaf(values) for values in (1, weights, weights**2))
    if not np.allclose(squares * records, totals**2, rtol=1e-9):
        return np.zeros(len(sheet.labels))
    rates = np.abs(divide(totals, records, 1.0) - 1)
    moves = abs(changes @ scale_rows(sheet.members, rates))
    largest = moves.max(axis=0).toarray() if moves.shape[0] else np.zeros(moves.shape[1])
    return divide(largest * (largest > 1e-7), sheet.members.T @ (rates * totals), 0.0)


def of_totals(sheet: Sheet, values: FloatArray, weights: FloatArray, percent: float | None) -> FloatArray:
    """A variance adds up squares. If a sensitive respondent's is nearly all of the hidden part, its root shows it."""
    inner, placement = innermost(sheet), sheet.placement
    squares = np.nan_to_num(values) ** 2 * np.maximum(np.abs(weights * (weights - 1)), 1e-9)
    of_leaves, largest = placement.by_leaf(squares), np.zeros(len(inner) + 1)
    np.maximum.at(largest, sheet.leaves, squares)
    tops = scale_rows(sheet.members, largest[:-1] * sheet.sensitive[inner])
    top = tops.max(axis=0).toarray() if len(inner) else np.zeros(len(sheet.labels))
    wanted = top * (1 + (percent or _USUAL_PERCENT) / 100) ** 2 - sheet.members.T @ (of_leaves * sheet.hidden[inner])
    return divide(np.maximum(wanted, 0), sheet.members.T @ of_leaves, 0.0)


def coarsened(errors: FloatArray, doubts: FloatArray) -> FloatArray:
    """Each to as many of three or two digits as leave the variance that unsure, or else NaN."""
    result = np.full(len(errors), np.nan)
    for digits in (2, 3):
        unit = 10.0 ** (np.floor(np.log10(errors)) - digits + 1)
        low, high = (np.rint(errors * np.sqrt(np.maximum(1 + sign * doubts, 0)) / unit) for sign in (-1, 1))
        result = np.where(low == high, tidied(low * unit), result)
    return result
