"""Degrees of freedom and confidence intervals."""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from crossfoot.methods.arrays import FloatArray, IntArray, divide
from crossfoot.methods.cells.quantities import Variable
from crossfoot.methods.variance.survey import Survey

_FEWEST_FOR_NOISE = 4  # the estimate of the noise is itself noisy
_AS_GOOD_AS_NORMAL = 1000


def degrees_of_freedom(survey: Survey, counted: Variable, counts: FloatArray) -> FloatArray:
    """PSUs less strata among those that hold each cell; replicates less one; infinite for a census.

    A PSU in a stratum that was taken whole at a single stage has no variance to estimate, so a cell that
    lies wholly in such strata is like a census.
    """
    if survey.design.is_census:
        return np.full(len(counts), np.inf)
    if survey.replicates and survey.replicates.supplied:
        return np.full(len(counts), len(survey.replicates.weights) - 1.0)
    draw, placement = survey.design.draws[0], counted.placement

    def holding(groups: IntArray) -> FloatArray:
        present = placement.by_group(groups, int(groups.max()) + 1, counted.values > 0)
        return np.bincount(present.indices, minlength=len(counts)).astype(np.float64)

    units = counts if draw.counts.sum() == len(draw.units) else holding(draw.units)
    freedom = units - (holding(draw.strata) if len(draw.counts) > 1 else counts > 0)
    if len(survey.design.draws) == 1 and (draw.fractions == 1).any():
        freedom[(counts > 0) & (counted.totals((draw.fractions < 1)[draw.strata]) == 0)] = np.inf
    return freedom


def satterthwaite(freedom: FloatArray, variances: FloatArray, noise: FloatArray) -> FloatArray:
    """The degrees of freedom that are left when part of each variance is estimated with the variance `noise`."""
    own = np.maximum(np.floor(divide(2 * variances**2, noise, np.inf) + 1e-9), _FEWEST_FOR_NOISE)
    return np.where((variances > 0) & (own < _AS_GOOD_AS_NORMAL), np.minimum(freedom, own), freedom)


def critical_values(freedom: FloatArray, confidence: float) -> FloatArray:
    """Student's t, or the normal for infinite degrees of freedom. NaN where there are none."""
    distinct, places = np.unique(freedom, return_inverse=True)
    tail = (1 + confidence) / 2
    finite = stdtrit(np.where(np.isfinite(distinct) & (distinct > 0), distinct, np.nan), tail)
    values: FloatArray = np.where(np.isinf(distinct), ndtri(tail), finite)[places]
    return values


def korn_graubard(
    shares: FloatArray,
    variances: FloatArray,
    counts: FloatArray,
    sizes: FloatArray,
    freedom: FloatArray,
    confidence: float,
) -> tuple[FloatArray, FloatArray]:
    """The Clopper-Pearson interval on the effective sample size (Korn and Graubard, 1998).

    A share of 0 or 1 shows no variance, so there the effective size is `sizes`.
    """
    extreme = (shares <= 0) | (shares >= 1)
    effective = np.where(extreme, sizes, divide(shares * (1 - shares), variances, np.inf))
    critical = critical_values(freedom, confidence)
    simple = critical_values(np.where(np.isinf(freedom), np.inf, counts - 1), confidence)
    effective = effective * (simple / critical) ** 2
    certain = np.isinf(effective)
    effective = np.where(certain, 1.0, effective)
    successes, failures, tail = effective * shares, effective * (1 - shares), (1 - confidence) / 2
    low = np.where(certain | (shares <= 0), shares, betaincinv(successes, failures + 1, tail))
    high = np.where(certain | (shares >= 1), shares, betaincinv(successes + 1, failures, 1 - tail))
    return np.where(np.isnan(critical), np.nan, low), np.where(np.isnan(critical), np.nan, high)
