from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from crossfoot import DataError, MethodError, SpecError, methods
from tests.projects import ROOT

SMOKING = pd.read_csv(ROOT / "examples/smoking/sample.csv")


def estimates(records, **options):
    return methods.regression_mean(records, **options).set_index(["method", "quantity"])


def test_li_and_staneks_example_with_its_standard_error_corrected():
    found = estimates(
        SMOKING, y="smokes", means={"male": 0.5}, population_size=100, slopes={"male": 0.28}, covariance=[[25 / 99]]
    )
    assert found.loc[("known_slope", "mean"), "estimate"] == pytest.approx(0.272)
    assert found.loc[("sample_slope", "mean"), ["estimate", "se"]].tolist() == pytest.approx([0.2708, 0.0893], abs=5e-5)
    assert found.loc[("known_covariance", "mean"), "estimate"] == pytest.approx(
        0.3 - 0.1 * (20 / 19 * 0.07) / (25 / 99)
    )
    assert found.loc[("sample_slope", "gain_pct"), "estimate"] == pytest.approx(100 * SMOKING.corr().iloc[0, 1] ** 2)


def test_the_sample_slope_equals_linear_calibration():
    records = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (60, 3)), columns=["y", "a", "b"])
    table = pd.DataFrame({"variable": [None, "a", "b"], "total": [600, 600 * 5.1, 600 * 4.9]})
    weights = methods.calibrate(np.full(60, 10), methods.build_controls(records, table), method="linear").weights
    found = estimates(records, y="y", means={"a": 5.1, "b": 4.9}, population_size=600)
    assert found.loc[("sample_slope", "mean"), "estimate"] == pytest.approx(weights @ records["y"] / 600)


def test_with_a_known_slope_the_mean_and_its_variance_are_unbiased():
    population = pd.DataFrame({"y": [1, 4, 2, 9, 7, 3], "x": [1, 2, 3, 4, 5, 6]})
    options = {"y": "y", "means": {"x": 3.5}, "population_size": 6, "slopes": {"x": 2}}
    found = pd.DataFrame(
        [
            estimates(population.iloc[list(rows)], **options).loc["known_slope", "mean"]
            for rows in combinations(range(6), 3)
        ]
    )
    assert found["estimate"].mean() == pytest.approx(population["y"].mean())
    assert (found["se"] ** 2).mean() == pytest.approx(found["estimate"].var(ddof=0))


@pytest.mark.parametrize(
    ("records", "options", "error", "words"),
    [
        (SMOKING.assign(female=1 - SMOKING["male"]), {"means": {"male": 0.5, "female": 0.5}}, MethodError, "collinear"),
        (SMOKING.assign(male=SMOKING["male"].shift()), {}, DataError, "male is missing for 1 record"),
        (SMOKING, {"population_size": 10}, MethodError, "population_size"),
        (SMOKING, {"covariance": [[1, 0], [0]]}, SpecError, "covariance"),
    ],
)
def test_refusals(records, options, error, words):
    with pytest.raises(error, match=words):
        estimates(records, **{"y": "smokes", "means": {"male": 0.5}, "population_size": 100} | options)
