"""Amounts that were given in units where thousands were asked for."""

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray
from crossfoot.methods.cells.exact import in_last_place
from crossfoot.methods.editing.blocks import Block
from crossfoot.methods.editing.donors import class_keys
from crossfoot.methods.editing.model import Model

_LEAST, _MOST = 300, 3_000


def divide_thousands(model: Model, values: FloatArray, is_in: BoolArray, is_locked: BoolArray) -> tuple[BoolArray, int]:
    """Divide a group whose largest amount is about 1,000 times its reference, or else its class's median.

    `values` are changed in place. Returns the fields that were, and how many records the median alone condemned.
    """
    is_divided, by_median = np.zeros(values.shape, dtype=bool), 0
    for group in model.thousands:
        columns = [model.places[name] for name in group.variables]
        sizes = np.nan_to_num(np.abs(values[:, columns]) / [10 ** model.fields[c].decimals for c in columns])
        largest, reference = sizes.max(axis=1) * is_in, np.zeros(len(values))
        if group.reference:
            reference = np.abs(model.amounts(values, group.reference))
        block = next(block for block in model.blocks if group.variables[0] in block.variables)
        usual = np.where(
            reference > 0, reference, medians(model, values, block, np.where(largest > 0, largest, np.nan))
        )
        is_free = ~is_locked[:, columns] & (sizes > 0)
        is_wrong = (largest >= _LEAST * usual) & (largest <= _MOST * usual) & (largest == (sizes * is_free).max(axis=1))
        by_median += int(np.count_nonzero(is_wrong & ~(reference > 0)))
        for place, column in enumerate(columns):
            rows = np.flatnonzero(is_wrong & is_free[:, place])
            values[rows, column], is_divided[rows, column] = in_last_place(values[rows, column] / 1000, 0) + 0.0, True
    return is_divided, by_median


def medians(model: Model, values: FloatArray, block: Block, amounts: FloatArray) -> FloatArray:
    """For each record, in its class of the block, or in a wider one where that has too few."""
    columns, found = list(model.columns(values, block.classes).values()), np.full(len(values), np.nan)
    for depth in range(len(columns), -1, -1):
        classes = pd.Series(amounts).groupby(class_keys(columns[:depth], len(values)), sort=False)
        is_enough = classes.transform("count").to_numpy() >= (block.min_donors if depth else 1)
        found = np.where(np.isnan(found) & is_enough, classes.transform("median").to_numpy(), found)
        if not np.isnan(found).any():
            break
    return found
