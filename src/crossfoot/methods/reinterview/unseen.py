"""The part of a pair's covariance that the sampling variance does not see already."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import IntArray, divide, group_codes
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.variance.design import Design
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.variance.survey import Survey


def unseen_by_design(design: Design, records: IntArray) -> Kernel:
    """1 − Q for each pair of these records, where the design's variance is Σ Q z z over weighted values."""
    terms = [(np.zeros(len(records), dtype=np.int64), np.ones(len(records)))]
    for draw in () if design.is_census or design.pairs is not None else design.draws:
        between, about_mean = (values[draw.strata[records]] for values in draw.coefficients(design.lonely_psu))
        terms += [(group_codes(draw.units[records]), -between), (group_codes(draw.strata[records]), -about_mean)]
    return Kernel(tuple(terms))


def unseen_squares(survey: Survey, kernel: Kernel, records: IntArray) -> list[Squares]:
    """The kernel's sum over pairs, with each pair's unseen part. Supplied replicates see what they move together."""
    if not (survey.replicates and survey.replicates.supplied):
        return (kernel * unseen_by_design(survey.design, records)).squares()
    whole, parts = kernel.squares(), []
    for weights, coefficient in zip(survey.replicates.weights, survey.replicates.coefficients, strict=True):
        moves = divide(weights[records], survey.weights[records], 1.0) - 1
        for part in whole:
            if part.rows is None:
                parts.append(Squares(None, -coefficient * part.coefficients * moves**2))
            else:
                parts.append(Squares(part.rows @ sparse.diags_array(moves), -coefficient * part.coefficients))
    return [*whole, *parts]


def unseen_on_average(survey: Survey, kernel: Kernel, records: IntArray) -> float:
    """Over the kernel's pairs, and between 0 and 2."""

    def total(parts: Sequence[Squares]) -> float:
        return sum(
            float((part.coefficients * (1 if part.rows is None else part.rows.sum(axis=1) ** 2)).sum())
            for part in parts
        )

    return float(np.clip(divide(total(unseen_squares(survey, kernel, records)), total(kernel.squares()), 1.0), 0, 2))
