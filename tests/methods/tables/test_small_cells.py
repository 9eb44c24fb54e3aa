"""A standard error is 0 only where the figure is exact, and small cells have intervals that suit them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from crossfoot import methods
from crossfoot.methods import Survey, build_design, tabulate


def census(records, table):
    calibration = methods.calibrate(np.ones(len(records)), methods.build_controls(records, pd.DataFrame(table)))
    return Survey(build_design(records), calibration=calibration)


def test_one_record_that_stands_for_three_gives_no_exact_figure_but_its_count():
    records = pd.DataFrame({"g": list("ABBBCC"), "y": [8, 2, 1, 4, 5, 7]})
    survey = census(records, {"g": list("ABC"), "total": [3, 6, 2]})
    cells = tabulate(records, survey, by=["g"], statistics=["count", "total(y)", "mean(y)", "median(y)"])
    errors = cells.pivot(index="g", columns="statistic", values="se")
    assert errors.loc["A"].isna().to_dict() == {"count": False, "total(y)": True, "mean(y)": True, "median(y)": True}
    assert not errors.loc["C"].any()
    assert cells["flag"].str.contains("no_variance").equals(cells["se"].isna())


def test_an_overcount_has_a_variance():
    records = pd.DataFrame({"g": list("AB") * 550})
    cell = tabulate(records, census(records, {"total": [1000]}), by=["g"]).iloc[0]
    assert cell["var_sampling"] == pytest.approx(1100 * (10 / 11) * (1 / 11) / 4)


def test_a_small_mean_of_a_census_has_students_interval():
    records = pd.DataFrame({"g": "A", "y": [1, 4, 2, 8, 5, 7], "w": 2})
    cell = tabulate(
        records, Survey(build_design(records, type="census", weight="w")), by=["g"], statistics=["mean(y)"]
    ).iloc[0]
    assert cell["ci_high"] - 4.5 == pytest.approx(stats.t.ppf(0.975, 5) * np.sqrt(records["y"].var() / 6 / 2))


def test_small_cells_of_a_sample():
    records = pd.DataFrame(
        {"g": pd.Categorical(list("A" * 15 + "B" * 4), list("ABC")), "y": np.arange(1, 20) ** 2, "w": 10}
    )
    cells = tabulate(
        records, Survey(build_design(records, weight="w")), by=["g"], statistics=["count", "total(y)", "median(y)"]
    )
    cells = cells.set_index(["statistic", "g"])
    total = cells.loc["total(y)", "A"]
    factor = np.exp(stats.t.ppf(0.975, 14) * total["cv"])
    assert [total["ci_low"], total["ci_high"]] == pytest.approx(
        [total["estimate"] / factor, total["estimate"] * factor]
    )
    assert cells.loc[("count", "C"), ["se", "ci_low", "ci_high"]].tolist() == pytest.approx(
        [np.nan, 0, 36.89], abs=0.01, nan_ok=True
    )
    limits = np.ceil(15 * stats.beta.ppf([0.025, 0.975], [7.5, 8.5], [8.5, 7.5])) ** 2
    assert cells.loc[("median(y)", "A"), ["ci_low", "ci_high"]].tolist() == limits.tolist()
    assert np.isnan(cells.loc[("median(y)", "B"), "ci_low"])
