"""Nonresponse: within each class, the respondents carry the weight of those who did not respond."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, first_members, sums
from crossfoot.methods.groups import describe_groups, groups_of, names_of
from crossfoot.methods.weighting.calibration import checked_weights


@dataclass(frozen=True)
class Nonresponse:
    """Adjusted weights, with each record's class, whether it responded, and each class's factor."""

    weights: FloatArray
    classes: IntArray
    responded: BoolArray
    factors: FloatArray


def adjust_for_nonresponse(
    records: pd.DataFrame, weights: Any, *, responded: Any, classes: str | Sequence[str] = ()
) -> Nonresponse:
    """Multiply a respondent's weight by its class's sum of weights over the respondents' sum.

    >>> records = pd.DataFrame({"region": ["N", "N", "S"]})
    >>> adjust_for_nonresponse(records, [2, 3, 4], responded=[True, False, True], classes="region").weights.tolist()
    [5.0, 0.0, 4.0]
    """
    weights, names = checked_weights(weights, len(records)), names_of(classes)
    groups, answered = groups_of(records, names), np.asarray(responded, dtype=bool)
    everyone, respondents = sums(groups, weights), sums(groups, weights * answered)
    if (stranded := (respondents == 0) & (everyone > 0)).any():
        raise MethodError(
            f"Nobody responded in {counted(int(stranded.sum()), 'nonresponse class', 'nonresponse classes')}",
            describe_groups(records, names, first_members(groups)[stranded]),
            "Merge each with a neighbour, or use fewer variables in classes.",
        )
    factors = divide(everyone, respondents, 1.0)
    return Nonresponse(weights * answered * factors[groups], groups, answered, factors)
