"""Chapman's results for a linear estimator whose weights are random and independent of the sample.

A covariance is a matrix, or a vector of variances if the entries are uncorrelated.
"""

from typing import Any

import numpy as np

from crossfoot.errors import SpecError
from crossfoot.methods.arrays import FloatArray


def random_weight_bias(weights: Any, *, weight_means: Any, value_means: Any) -> float:
    """(μw − W)'μx: the bias against the estimator with the constant weights W. Equation 8."""
    return float((_array(weight_means) - _array(weights)) @ _array(value_means))


def random_weight_variance(
    weight_means: Any, *, weight_covariance: Any, value_means: Any, value_covariance: Any
) -> float:
    """μw'Σx μw + tr(Σx Σw) + μx'Σw μx. Equation 6."""
    of_weights, of_values = _array(weight_covariance), _array(value_covariance)
    if of_weights.ndim != of_values.ndim:
        of_both = np.sum(_diagonal(of_weights) * _diagonal(of_values))
    else:
        of_both = np.sum(of_weights * of_values)
    return _form(of_values, _array(weight_means)) + float(of_both) + _form(of_weights, _array(value_means))


def estimate_random_weight_variance(values: Any, *, weight_covariance: Any, constant_weight_variance: float) -> float:
    """The constant-weight estimate of variance plus x'Σw x, unbiased if the weights are. Equation 9.

    >>> estimate_random_weight_variance([0, 2, 2, 2], weight_covariance=[0.25] * 4, constant_weight_variance=3)
    6.0
    """
    return constant_weight_variance + _form(_array(weight_covariance), _array(values))


def relative_efficiency(
    weight: float,
    *,
    relative_variance: float,
    weight_variance: float | None = None,
    correlation: float = 0.0,
    sample_size: int | None = None,
) -> float:
    """The variance of a total with the constant weight N/n, over that with random weights.

    For simple random sampling, from equation 14; the paper's equation 15 drops a term of it.
    `relative_variance` is σ²/μ² in the population, with divisor N. The weight's variance defaults to
    that of independent rounding. Without `sample_size`, the population is taken as large.

    >>> round(relative_efficiency(1.5, relative_variance=1), 4)
    0.6
    """
    if weight <= 1 or relative_variance <= 0 or (correlation and not sample_size):
        raise SpecError("Give a weight above 1, a positive relative_variance, and sample_size with a correlation")
    if weight_variance is None:
        weight_variance = weight % 1 * (1 - weight % 1)
    between_draws = 1 / (weight * sample_size - 1) if sample_size else 0.0
    constant = weight * (weight - 1) * relative_variance * (1 + between_draws)
    shared = correlation * ((sample_size or 1) - 1) * (1 - relative_variance * between_draws)
    return constant / (constant + weight_variance * (1 + relative_variance + shared))


def _array(values: Any) -> FloatArray:
    return np.asarray(values, dtype=np.float64)


def _diagonal(covariance: FloatArray) -> FloatArray:
    return covariance if covariance.ndim == 1 else covariance.diagonal()


def _form(covariance: FloatArray, vector: FloatArray) -> float:
    return float(covariance @ vector**2 if covariance.ndim == 1 else vector @ covariance @ vector)
