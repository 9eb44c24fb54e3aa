"""Cells in which response error is easily lost, or counted twice."""

import numpy as np
import pandas as pd
import pytest

from crossfoot import methods


def with_classes(frame):
    return frame.assign(size=np.where(frame["y"] >= 60, "high", "low"), large=frame["y"] >= 60)


@pytest.fixture
def visits():
    generator = np.random.default_rng(1)
    areas = np.repeat(["six", "middle", "big"], [6, 94, 500])
    first = pd.DataFrame({"id": range(600), "area": areas, "y": np.round(generator.lognormal(4, 0.7, 600))})
    first.loc[:5, "y"] = [20, 30, 35, 40, 45, 50]
    second = first.iloc[6::3]
    return with_classes(first), with_classes(second.assign(y=second["y"] * generator.lognormal(0, 0.15, len(second))))


def cells(first, second, statistic, by=("area",), survey=None, **table):
    survey = survey or methods.Survey(methods.build_design(first))
    derived = {"size": ["y"], "large": ["y"]}
    asked = methods.match_reinterview(first, second, survey, id="id", variables=["y"], derived=derived)
    return methods.tabulate(first, survey, by=by, statistics=[statistic], reinterview=asked, **table).set_index([*by])


def test_a_share_of_one_has_an_interval_as_wide_as_its_error(visits):
    cell = cells(*visits, "share", ("area", "size")).loc["six", "low"]
    assert (cell["estimate"], cell["ci_high"]) == (1, 1)
    assert 1 - cell["ci_low"] >= 1.95 * cell["se"] > 0


def test_a_control_in_one_area_leaves_the_error_of_the_others(visits):
    first, design = visits[0], methods.build_design(visits[0])
    table = pd.DataFrame({"area": ["middle"], "variable": "y", "total": first["y"][6:100].sum()})
    calibration = methods.calibrate(design.weights, methods.build_controls(first, table))
    found = cells(*visits, "total(y)", survey=methods.Survey(design, calibration=calibration))["var_measurement"]
    assert found["six"] == pytest.approx(cells(*visits, "total(y)")["var_measurement"]["six"])


def test_a_cell_whose_own_answers_hardly_changed_takes_the_model(visits):
    first, second = visits
    second.loc[second["area"] == "middle", "y"] = first["y"] + 1e-3
    cell = cells(first, with_classes(second), "total(y)").loc["middle"]
    assert "modelled_response_error" in cell["flag"]
    assert cell["ci_high"] - cell["estimate"] == pytest.approx(1.96 * cell["se"], rel=0.01)


def test_zeros_that_nobody_was_asked_again_are_not_certain(visits):
    first, second = visits
    first.loc[:5, "y"] = 0
    assert cells(first, second, "total(y)").loc["six", "se"] > 0


def test_a_filter_and_a_class_of_the_same_answer_change_together(visits):
    filtered, plain = (cells(*visits, "count", ("area", "size"), where=where)["se"] for where in ("large", None))
    assert filtered["six", "high"] == pytest.approx(plain["six", "high"])
    assert filtered["Total", "low"] == 0


def test_a_post_stratum_in_which_everyone_matched_is_still_an_estimate():
    sample = pd.DataFrame({"tenure": "owner", "e_sample": [1] * 19, "correct": 1, "p_sample": 1, "matched": 1})
    found = methods.dual_system(pd.DataFrame({"tenure": ["owner"] * 200}), sample, post_strata="tenure").table
    assert found.loc[0, ["estimate", "estimate_se"]].tolist() == pytest.approx([200, 200 * np.sqrt(0.5) / 20])
