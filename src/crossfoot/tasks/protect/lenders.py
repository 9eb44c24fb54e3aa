"""Whose secret an imputed value is, beside its recipient's."""

from dataclasses import dataclass

import numpy as np

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray, IntArray, group_codes
from crossfoot.tasks.impute import final_records
from crossfoot.tasks.impute.results import doubt_in


@dataclass(frozen=True)
class Lenders:
    """By record. A value from a donor is in its donor's group. A ratio or a mean is no answer, and covers nobody."""

    groups: IntArray
    is_answer: BoolArray


def lenders_of(view: View, contributors: IntArray | None, variable: str) -> Lenders | None:
    if not (names := view.spec.imputed_behind([variable])):
        return None
    givers = np.arange(view.warehouse.count(final_records(view.spec).key))
    is_answer = np.ones(len(givers), dtype=bool)
    for doubt in (doubt_in(view, name) for name in reversed(names)):
        is_theirs = (doubt.donors != doubt.rows) & ~doubt.is_modelled  # also a total of the parts that a donor gave
        givers[doubt.rows[is_theirs]] = doubt.donors[is_theirs]
        is_answer[doubt.rows[doubt.is_modelled & doubt.is_changed]] = False
    return Lenders(group_codes(givers if contributors is None else contributors[givers]), is_answer)
