"""The covariance of controls that are estimates, completed from their standard errors.

Redundant controls obey identities, such as two margins sharing a total, and so must their errors. Of the
covariances that keep the identities and every standard error, we take the one of greatest entropy.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from crossfoot import limits
from crossfoot.errors import MethodError
from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, indicator, numbers
from crossfoot.methods.weighting.conflicts import figure, named
from crossfoot.methods.weighting.controls import Controls

_STEPS = 200
_SOLVED, _NEAR_ENOUGH = 1e-11, 1e-3  # in the variances; errors that are perfectly correlated are only approached


def error_factor(controls: Controls) -> Matrix:
    """A matrix L, with a column for each control, whose L'L is their covariance. It has no rows if all are exact."""
    errors = np.nan_to_num(numbers(controls.table, "se"))
    factors = [Matrix((0, len(errors)))]
    if controls.coverage:
        errors = errors * np.isnan(controls.coverage.correct)
        factors.append(controls.coverage.deviations)
    if errors.any():
        products = (controls.matrix.T @ controls.matrix).tocsr()
        errors = errors * (products.diagonal() > 0)  # a control without records moves nothing
        blocks = connected_components(products, directed=False)[1]
        alone = np.flatnonzero((np.bincount(blocks)[blocks] == 1) & (errors > 0))
        factors.append(indicator(alone, len(errors), errors[alone]))
        for block in np.setdiff1d(blocks[errors > 0], blocks[alone]):
            members = np.flatnonzero(blocks == block)
            estimated = members[errors[members] > 0]
            identities = _identities(products[members][:, members])[:, errors[members] > 0] * errors[estimated]
            root = _correlation_root(identities, partial(_contradiction, controls, estimated))
            factors.append(Matrix(root) @ indicator(estimated, len(errors), errors[estimated]))
    return sparse.vstack(factors, format="csr")


def _identities(products: Matrix) -> FloatArray:
    """Rows a with a · t = 0, whatever the weights."""
    if products.shape[0] > limits.LINKED_ESTIMATED_CONTROLS:
        raise MethodError(
            f"{products.shape[0]:,} controls share records, and some have an se; "
            f"the limit is {limits.LINKED_ESTIMATED_CONTROLS:,}",
            remedy="Make a margin coarser, or nest it within the areas of the others.",
        )
    scales = 1 / np.sqrt(products.diagonal())
    roots, vectors = np.linalg.eigh(products.toarray() * np.outer(scales, scales))
    identities: FloatArray = np.where(np.abs(vectors) < 1e-9, 0, vectors)[:, roots < 1e-10].T * scales
    return identities


def _correlation_root(identities: FloatArray, refusal: Callable[[IntArray], MethodError]) -> FloatArray:
    """R whose R'R has a unit diagonal and keeps the identities, by a damped Newton's method on the dual."""
    count = identities.shape[1]
    if not identities.any():
        return np.eye(count)
    free = linalg.null_space(identities, rcond=1e-9)
    if (pinned := (free**2).sum(axis=1) < 1e-14).any():
        raise refusal(np.flatnonzero(pinned))
    best: FloatArray = free.T
    prices, least = np.ones(count), np.inf
    with suppress(np.linalg.LinAlgError):
        for _ in range(_STEPS):
            root = linalg.solve_triangular(np.linalg.cholesky((free.T * prices) @ free), free.T, lower=True)
            correlations = root.T @ root
            gaps = correlations.diagonal() - 1
            if (worst := float(np.abs(gaps).max())) < least:
                best, least = root, worst
            if worst < _SOLVED or np.abs(prices).max() > 1e9:
                break
            step = linalg.lstsq(correlations**2, gaps, cond=1e-13, lapack_driver="gelsy")[0]
            prices += step / (1 + np.sqrt(max(gaps @ step, 0)))
    if least > _NEAR_ENOUGH:
        gaps = np.abs((best**2).sum(axis=0) - 1)
        raise refusal(np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > _NEAR_ENOUGH)])
    return best


def _contradiction(controls: Controls, estimated: IntArray, chosen: IntArray) -> MethodError:
    errors = numbers(controls.table, "se")
    return MethodError(
        "The controls' standard errors contradict each other",
        named(controls, estimated[chosen], [f"se {figure(errors[control])}" for control in estimated[chosen]]),
        "Some controls add up to others, so no se can be more than the sum of the rest's. A blank se means exact: "
        "fill in those that are estimates, or leave out a control that the others imply.",
    )
