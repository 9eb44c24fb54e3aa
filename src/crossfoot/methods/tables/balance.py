"""A table's totals, in the form in which rounding can keep them near their unrounded values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, IntArray, divide
from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.methods.weighting.calibration import checked_weights


def table_totals(
    records: pd.DataFrame,
    weights: Any,
    *,
    by: Sequence[str],
    statistics: Sequence[str] = ("count",),
    where: str | None = None,
    within: Mapping[str, str] | None = None,
) -> list[tuple[IntArray, FloatArray]]:
    """For `round_balanced(balance=...)`: each record's innermost cell, with its value in each statistic.

    A mean or a ratio gives its linearised value, a share the count, and a quantile nothing.

    >>> records = pd.DataFrame({"region": ["N", "S", "N"], "acres": [1, 3, 5]})
    >>> table_totals(records, [2, 2, 2], by=["region"], statistics=["mean(acres)"])[0][1].tolist()
    [-2.0, 0.0, 2.0]
    """
    weights = checked_weights(weights, len(records))
    selected = selection(records, where) & (weights > 0)
    values = CellValues(records, lay_out(records, by, within or {}, selected), selected, {})
    leaves = values.placement.leaves
    totals: dict[object, FloatArray] = {}
    for statistic in map(parse_statistic, statistics):
        quantity = statistic.quantity(values)
        top, bottom = quantity.numerator, quantity.denominator
        if bottom is None or statistic.is_across:
            totals[top.token] = top.values
        elif top is not bottom:
            above, below = (values.placement.by_leaf(side.values * weights) for side in (top, bottom))
            ratios = divide(above, below, 0.0)
            totals[top.token, bottom.token] = top.values - np.append(ratios, 0)[leaves] * bottom.values
    return [(leaves, amounts) for amounts in totals.values()]
