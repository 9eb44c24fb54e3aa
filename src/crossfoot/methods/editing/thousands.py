"""Amounts that were given in units where thousands were asked for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, divide
from crossfoot.methods.cells.exact import in_last_place
from crossfoot.methods.editing.blocks import Block
from crossfoot.methods.editing.donors import class_keys
from crossfoot.methods.editing.model import Model

_LEAST, _MOST = 300, 3_000
_HALFWAY = 1000**0.5


@dataclass(frozen=True)
class Divided:
    """`fields` is records × fields.

    The median alone condemned `by_median` records. Those `kept` seem to be in units, but may never be changed.
    """

    fields: BoolArray
    by_median: int
    kept: int


def divide_thousands(model: Model, values: FloatArray, is_in: BoolArray, is_locked: BoolArray) -> Divided:
    """Divide a group whose largest amount is about 1,000 times its reference, or else its class's median.

    `values` are changed in place. One below its `min` is taken for a code, and left alone.
    """
    is_divided, by_median, kept = np.zeros(values.shape, dtype=bool), 0, 0
    for group in model.thousands:
        columns = [model.places[name] for name in group.variables]
        fields = [model.fields[column] for column in columns]
        amounts = values[:, columns] / [10**field.decimals for field in fields]
        sizes = np.where(amounts >= [-np.inf if f.low is None else f.low for f in fields], np.abs(amounts), 0)
        largest, reference = sizes.max(axis=1) * is_in, np.zeros(len(values))
        if group.reference:
            reference = np.abs(model.amounts(values, group.reference))
        block = next(block for block in model.blocks if group.variables[0] in block.variables)
        usual = np.where(
            reference > 0, reference, medians(model, values, block, np.where(largest > 0, largest, np.nan))
        )
        is_free = ~is_locked[:, columns] & (sizes > 0)
        is_large = (largest >= _LEAST * usual) & (largest <= _MOST * usual)
        rows = np.flatnonzero(is_large & (largest == (sizes * is_free).max(axis=1)))
        by_median += int(np.count_nonzero(~(reference[rows] > 0)))
        kept += int(np.count_nonzero(is_large & (largest == (sizes * np.isinf([f.cost for f in fields])).max(axis=1))))
        if not len(rows):
            continue
        shares = pd.DataFrame(divide(sizes, usual[:, None]))[~is_large].mask(lambda frame: frame == 0).median()
        is_inflated = ~(sizes[rows] < _HALFWAY * usual[rows, None] * shares.to_numpy()) & is_free[rows]
        whole, some = np.zeros((2, len(rows), values.shape[1]), dtype=bool)
        whole[:, columns], some[:, columns] = is_free[rows], is_inflated
        chosen = _better(model, values[rows], whole, some)
        values[rows], is_divided[rows] = _divided(values[rows], chosen), is_divided[rows] | chosen
    return Divided(is_divided, by_median, kept)


def _divided(values: FloatArray, chosen: BoolArray) -> FloatArray:
    return np.where(chosen, in_last_place(values / 1000, 0) + 0.0, values)


def _better(model: Model, values: FloatArray, whole: BoolArray, some: BoolArray) -> BoolArray:
    """The whole group, or only the amounts that look too large: whichever breaks fewer rules, or else by majority."""
    one, other = (model.judge(model.frame(_divided(values, chosen))).sum(axis=1) for chosen in (whole, some))
    is_whole = np.where(one == other, 2 * some.sum(axis=1) > whole.sum(axis=1), one < other) | ~some.any(axis=1)
    return np.where(is_whole[:, None], whole, some)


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
