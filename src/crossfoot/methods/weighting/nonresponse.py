"""Nonresponse: within each class, the respondents carry the weight of those who did not respond."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import MethodError, counted
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, first_members, group_codes, sums
from crossfoot.methods.groups import describe_groups, groups_of, names_of
from crossfoot.methods.weighting.calibration import checked_weights


@dataclass(frozen=True)
class Nonresponse:
    """Adjusted weights, with each record's class, whether it responded, and each class's factor."""

    weights: FloatArray
    classes: IntArray
    responded: BoolArray
    factors: FloatArray
    eligible: BoolArray | bool = True


def adjust_for_nonresponse(
    records: pd.DataFrame, weights: Any, *, responded: Any, classes: str | Sequence[str] = (), eligible: Any = None
) -> Nonresponse:
    """Multiply a respondent's weight by its class's sum of weights over the respondents' sum.

    A record that is not `eligible` gets weight 0, and passes none on. Such records form a class of their own.

    >>> records = pd.DataFrame({"region": ["N", "N", "S"]})
    >>> adjust_for_nonresponse(records, [2, 3, 4], responded=[True, False, True], classes="region").weights.tolist()
    [5.0, 0.0, 4.0]
    """
    weights, names = checked_weights(weights, len(records)), names_of(classes)
    groups, answered = (
        groups_of(records, names, None if eligible is None else np.asarray(eligible, dtype=bool)),
        np.asarray(responded, dtype=bool),
    )
    is_in = True if eligible is None else np.asarray(eligible, dtype=bool)
    groups, answered = groups if eligible is None else group_codes(np.where(is_in, groups, -1)), answered & is_in
    everyone, respondents = sums(groups, weights * is_in), sums(groups, weights * answered)
    if (stranded := (respondents == 0) & (everyone > 0)).any():
        raise MethodError(
            f"Nobody responded in {counted(int(stranded.sum()), 'nonresponse class', 'nonresponse classes')}",
            describe_groups(records, names, first_members(groups)[stranded]),
            "Merge each with a neighbour, or use fewer variables in classes.",
        )
    if not respondents.any():
        raise MethodError(
            "No record is eligible", remedy="Check the condition. A category is text, and shows its code."
        )
    factors = divide(everyone, respondents, 1.0)
    return Nonresponse(weights * answered * factors[groups], groups, answered, factors, is_in)
