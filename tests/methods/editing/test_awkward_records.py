"""Records for which the plain method would quietly give a wrong value, or too small an error."""

import numpy as np
import pandas as pd
import pytest

from crossfoot import methods
from tests.methods.editing.test_variance import full_count


@pytest.fixture
def generator():
    return np.random.default_rng(1)


@pytest.mark.parametrize("rules", [{}, {"sum": "a + b == t"}])
@pytest.mark.parametrize("wrong", [["a"], ["a", "b", "t"]])
def test_only_the_amounts_in_units_are_divided(generator, rules, wrong):
    truth = pd.DataFrame({"a": generator.integers(500, 900, 50), "b": generator.integers(200, 500, 50)})
    truth["t"] = truth["tax"] = truth["a"] + truth["b"]
    records, names = truth.copy(), ["a", "b", "t"]
    records.loc[:4, wrong] *= 1000
    found = methods.impute(
        records, [{"variables": names}], rules=rules, thousands=[{"variables": names, "reference": "tax"}]
    )
    assert (found.records[names] == truth[names]).all(axis=None)


def test_a_code_below_the_minimum_is_no_thousands_error():
    records = pd.DataFrame({"a": [-9999, *[10] * 20], "b": 8, "tax": 10})
    groups = [{"variables": ["a", "b"], "reference": "tax"}]
    found = methods.impute(records, [{"variables": ["a", "b"]}], limits={"a": (0, None)}, thousands=groups)
    assert found.records.loc[0, ["a", "b"]].tolist() == [10, 8]


@pytest.mark.parametrize("block", [{}, {"method": "ratio"}])
def test_records_with_a_scale_of_zero_serve_each_other(block):
    records = pd.DataFrame({"x": [0, 2] * 15 + [0, 4], "y": [100, 300] * 15 + [np.nan] * 2})
    assert methods.impute(records, [{"variables": "y", "scale": "x", **block}]).records["y"][30:].tolist() == [100, 600]


def test_a_rare_branch_of_a_skip_pattern_finds_its_own_donors():
    is_owner = np.arange(2000) < 30
    records = pd.DataFrame({"o": np.where(is_owner, "yes", "no"), "y": np.where(is_owner, 90.0, 0)})
    records.loc[:9, "y"] = np.nan
    found = methods.impute(records, [{"variables": "y"}], rules={"skip": "y >= 1 if o == 'yes' else y == 0"})
    assert found.records["y"].sum() == 30 * 90


@pytest.mark.parametrize("block", [{"method": "ratio", "scale": "x"}, {"match": "x"}])
def test_the_doubt_in_an_imputed_helper_is_passed_on(generator, block):
    records = pd.DataFrame({"g": "a", "x": generator.integers(10, 200, 2000) * 1.0})
    records["y"] = 3 * records["x"]
    records.loc[:399, ["x", "y"]] = np.nan
    found = methods.impute(records, [{"variables": "x", "method": "random"}, {"variables": "y", **block}])
    errors = full_count(found, by=["g"], statistics=["total(x)", "total(y)"]).loc["Total", "se"]
    assert errors["total(y)"] == pytest.approx(3 * errors["total(x)"], rel=0.2)


def test_a_margin_has_one_variance_whatever_else_the_table_is_by(generator):
    records = pd.DataFrame({"a": generator.choice(list("pq"), 400), "b": generator.choice(list("uv"), 400)})
    records.loc[:199] = None
    found = methods.impute(records, [{"variables": name, "method": "random"} for name in "ab"])
    one, other = full_count(found, by=["a", "b"])["se"], full_count(found, by=["b", "a"])["se"]
    assert one["Total", "u", "count"] == pytest.approx(full_count(found, by=["b"])["se"]["u", "count"])
    assert one["p", "u", "count"] == pytest.approx(other["u", "p", "count"])


def test_records_imputed_out_of_a_filter_leave_its_count_unsure():
    records = pd.DataFrame({"g": "a", "s": ["rare"] + ["usual"] * 500 + [None] * 2})
    derived = {"is_rare": (["s"], lambda frame: frame["s"] == "rare")}
    found = methods.impute(records, [{"variables": "s", "method": "random"}], derived=derived)
    assert not (full_count(found, by=["g"], where="is_rare")["se"] == 0).any()
