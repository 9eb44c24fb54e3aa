"""The pooled models, against errors of a known size and against their formulas summed record by record."""

import numpy as np
import pandas as pd
import pytest

from crossfoot import methods
from crossfoot.methods.reinterview.error_models import model_of
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.reinterview.unseen import unseen_squares

COUNT, RATE = 6000, 0.1


def answers(true, generator, leaning=0.0):
    slips = generator.random(len(true)) < RATE
    frame = true.assign(
        y=true["y"] * (1 + leaning + generator.normal(0, 0.1 if np.any(leaning) else 0.1118, len(true))),
        owner=np.where((true["owner"] == "yes") != slips, "yes", "no"),
    )
    return frame.assign(owns=frame["owner"] == "yes")


@pytest.fixture(scope="module")
def visits():
    generator = np.random.default_rng(0)
    true = pd.DataFrame({"id": range(COUNT), "town": np.arange(COUNT) // 60, "y": generator.gamma(3, 10, COUNT)})
    true = true.assign(
        owner=generator.choice(["yes", "no"], COUNT), enumerator=true["id"] // 30, x=generator.gamma(3, 1, COUNT)
    )
    first = answers(true, generator, generator.normal(0, 0.05, 200)[true["enumerator"]])
    return true, first, answers(true.sample(1500, random_state=0), generator)


def tabulated(visits, survey=None, **table):
    _, records, second = visits
    survey = survey or methods.Survey(methods.build_design(records))
    asked = {"variables": ["y", "owner"], "enumerator": "enumerator", "derived": {"owns": ["owner"]}}
    reinterview = methods.match_reinterview(records, second, survey, id="id", **asked)
    return methods.tabulate(records, survey, reinterview=reinterview, **table), reinterview


def test_the_models_find_the_errors_that_were_made(visits):
    everyone = answers(visits[0], np.random.default_rng(1))  # a correlation takes many pairs to tell
    reinterview = tabulated((*visits[:2], everyone), by=["town"])[1]
    number, level = model_of(reinterview, "y"), model_of(reinterview, "owner")
    first = visits[1]["y"].to_numpy()
    assert number.deviations(first) == pytest.approx(0.1118 * first, rel=0.25, abs=0.15)
    assert number.correlation == pytest.approx(0.2, abs=0.08)
    assert level.leaving[:2] == pytest.approx(2 * RATE * (1 - RATE), rel=0.15)
    assert not level.covariances.any()


def test_a_small_cell_has_the_sum_of_its_records_errors(visits):
    cells, reinterview = tabulated(
        visits, by=["town", "owner"], statistics=["count", "share", "total(y)", "ratio(y, x)"]
    )
    number, level, records = model_of(reinterview, "y"), model_of(reinterview, "owner"), visits[1]
    town, owns = records["town"] == 7, records["owner"] == "yes"
    yes = level.levels.get_loc("yes")
    changes = np.where(owns, level.leaving[yes], level.joining[yes])[town]
    deviations = number.deviations(records["y"][town & owns].to_numpy())
    together = (pd.Series(deviations).groupby(records["enumerator"][town & owns].to_numpy()).sum() ** 2).sum()
    of_y = deviations @ deviations + number.correlation * (together - deviations @ deviations)
    y, x = records[town & owns][["y", "x"]].sum()
    expected = [
        changes.sum() / 2,
        changes.sum() / 2 / 60**2,
        of_y + changes @ records["y"][town] ** 2 / 2,
        (of_y + changes @ (records["y"] - y / x * records["x"])[town] ** 2 / 2) / x**2,
    ]
    found = cells[(cells["town"] == "7") & (cells["owner"] == "yes")]
    assert found["var_measurement"].tolist() == pytest.approx(expected)
    assert found["flag"].str.contains("modelled_response_error").all()


def test_a_filter_moves_records_as_a_classifier_does(visits):
    filtered = tabulated(visits, by=["town"], where="owns", statistics=["count", "mean(y)"])[0]
    crossed = tabulated(visits, by=["town", "owner"], statistics=["count", "mean(y)"])[0].query("owner == 'yes'")
    assert filtered["se"].to_numpy() == pytest.approx(crossed["se"])


def test_a_control_absorbs_the_error_of_what_it_fixes(visits):
    records = visits[1]
    table = (records.groupby(["town", "owner"]).size() * 1.5).rename("total").reset_index()
    calibration = methods.calibrate(np.ones(COUNT), methods.build_controls(records, table))
    cells = tabulated(
        visits, methods.Survey(methods.build_design(records), calibration=calibration), by=["town", "owner"]
    )[0]
    assert not cells["se"].any()


def test_a_median_has_about_the_error_that_repeated_answers_give_it(visits):
    true, generator = visits[0], np.random.default_rng(1)
    again = [answers(true, generator, generator.normal(0, 0.05, 200)[true["enumerator"]]) for _ in range(40)]
    actual = pd.concat([frame.groupby("town")["y"].quantile(0.5, "lower") for frame in again], axis=1).var(axis=1)
    found = tabulated(visits, by=["town"], statistics=["median(y)"])[0]["var_measurement"][:-1]
    assert 0.6 < found.mean() / actual.mean() < 1.6


def test_too_few_reinterviews_leave_a_blank_and_not_a_zero(visits):
    _, records, second = visits
    survey = methods.Survey(methods.build_design(records))
    reinterview = methods.match_reinterview(records, second[:5], survey, id="id", variables=["owner"])
    cells = methods.tabulate(records, survey, by=["owner"], reinterview=reinterview)
    assert cells["se"].isna().tolist() == [True, True, False]


@pytest.mark.parametrize("is_supplied", [False, True])
def test_only_what_the_sampling_variance_misses_is_added(is_supplied):
    records = pd.DataFrame({"stratum": np.repeat([0, 1], [6, 4]), "psu": np.arange(10) // 2, "w": 5.0})
    design = methods.build_design(records, weight="w", strata="stratum", clusters="psu")
    made = methods.make_replicates(design, method="jackknife")
    supplied = methods.supply_replicates(made.weights.T, method="jackknife", scale=made.coefficients)
    survey, values = methods.Survey(design, replicates=supplied if is_supplied else None), np.arange(1.0, 11)
    same = {name: np.equal.outer(*[records[name].to_numpy()] * 2) for name in ("stratum", "psu")}
    missed = np.where(same["psu"], 0, np.where(same["stratum"], np.repeat([3 / 2, 2], [6, 4]), 1))
    parts = unseen_squares(survey, Kernel.same(np.zeros(10, dtype=int)), np.arange(10))
    found = sum(part.coefficients @ (values if part.rows is None else part.rows @ values) ** 2 for part in parts)
    assert found == pytest.approx(values @ missed @ values)
