from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest

from crossfoot import methods

POPULATION = np.array([0.0, 0, 0, 2, 2, 2])
TABLE_2 = {
    1.5: [0.6000, 0.7500, 0.8571, 0.9231],
    2.5: [0.8823, 0.9375, 0.9677, 0.9836],
    3.5: [0.9459, 0.9722, 0.9859, 0.9929],  # the paper misprints the third as 0.9677
    4.5: [0.9692, 0.9844, 0.9921, 0.9960],  # and this third as 0.9924
    5.5: [0.9802, 0.9900, 0.9950, 0.9975],
    10.5: [0.9950, 0.9975, 0.9987, 0.9994],
    15.5: [0.9978, 0.9989, 0.9994, 0.9997],
    20.5: [0.9988, 0.9993, 0.9997, 0.9998],
}


def test_chapmans_enumeration_gives_3_6_with_constant_weights_and_5_6_with_integers():
    samples = np.array(list(combinations(POPULATION, 4)))
    assert np.var(1.5 * samples.sum(axis=1)) == pytest.approx(3.6)
    assert np.var(samples @ np.array(list(product([1, 2], repeat=4))).T) == pytest.approx(5.6)

    between = np.cov(np.array(list(permutations(POPULATION, 4))).T, bias=True)
    assert methods.random_weight_variance(
        [1.5] * 4, weight_covariance=[0.25] * 4, value_means=[1] * 4, value_covariance=between
    ) == pytest.approx(5.6)
    assert methods.relative_efficiency(1.5, relative_variance=1, sample_size=4) == pytest.approx(3.6 / 5.6)

    library, tables = [], []
    for sample in samples:
        records = pd.DataFrame({"all": "x", "y": sample, "size": 6})
        design = methods.build_design(records, population_size="size")
        survey = methods.Survey(design, rounding=methods.round_independently(design.weights))
        cell = methods.tabulate(records, survey, by=["all"], statistics=["total(y)"]).iloc[0]
        tables.append(cell["se"] ** 2)
        library.append(
            methods.estimate_random_weight_variance(
                sample, weight_covariance=np.eye(4) / 4, constant_weight_variance=cell["var_sampling"]
            )
        )
    assert np.mean(library) == pytest.approx(5.6)
    assert np.mean(tables) == pytest.approx(5.6)


@pytest.mark.parametrize("weight", TABLE_2)
def test_table_2_follows_from_the_shortened_formula_which_flatters_rounding(weight):
    cost = 0.25 / weight**2 * weight / (weight - 1)
    for spread, printed in zip([0.5, 1, 2, 4], TABLE_2[weight], strict=True):
        assert 1 / (1 + cost / spread) == pytest.approx(printed, abs=1.1e-4)
        assert methods.relative_efficiency(weight, relative_variance=spread) == pytest.approx(
            1 / (1 + cost * (1 + 1 / spread))
        )


def test_correlated_weights_match_enumeration():
    weights = np.array(sorted(set(permutations([1, 1, 2, 2]))))
    estimates = np.array(list(combinations(POPULATION, 4))) @ weights.T
    efficiency = methods.relative_efficiency(1.5, relative_variance=1, correlation=-1 / 3, sample_size=4)
    assert efficiency == pytest.approx(3.6 / estimates.var())


def test_bias_is_the_shift_in_the_weights_times_the_means():
    assert methods.random_weight_bias([1.5, 2.5], weight_means=[2, 2], value_means=[10, 4]) == 3
