"""Supplied replicates are checked, and every weight in them counts. The variances are R survey's."""

import numpy as np
import pandas as pd
import pytest

from tests.projects import UNROUNDED, WEIGHTED

HEAD = "id,g,w,r1,r2,r3,r4"
FIRST = "1,A,100,150,50,100,110 2,A,100,60,160,100,90 3,B,100,100,90,160,40"
FACTORS = f"{HEAD} 1,A,100,2,0,2,0 2,A,120,0,2,0,2 3,B,100,2,2,0,0 4,B,90,0,0,2,2"


def supplied(project, census, keys='method = "sdr", columns = "r*"', more="", **options):
    return project.small(census, {}, f"{WEIGHTED}replicates = {{ {keys} }}\n{more}", **options)


def halves(rho=0.0, count=16):
    generator = np.random.default_rng(3)
    weights = generator.uniform(20, 60, 200).round(2)
    signs = np.repeat(generator.choice([-1, 1], (100, count)), 2, axis=0) * np.tile([[1], [-1]], (100, 1))
    frame = pd.DataFrame(weights[:, None] * (1 + (1 - rho) * signs), columns=[f"r{k + 1}" for k in range(count)])
    return frame.assign(id=range(200), g=list("AB") * 100, w=weights)


def test_negative_weights_count(project):
    supplied(project, f"{HEAD} {FIRST} 4,B,10,9,-3,5,15").publish()
    assert project.figures("var_sampling") == {"A": "200", "B": "6580", "Total": "6300"}


def test_negative_weights_are_calibrated_like_any_other(project):
    census = halves(0.5).assign(k=list("xxyy") * 50)
    census.loc[0, "r1"] = -7
    keys = 'method = "fay", rho = 0.5, columns = "r*", export = true'
    project.small(census, {"k": "category"}, f"{WEIGHTED}replicates = {{ {keys} }}", controls="k,total x,4100 y,4000")
    project.publish()
    first = project.read("internal/replicate_weights.parquet").set_index("id").loc["0", "replicate_1"]
    assert first == pytest.approx(-7 * 4100 / census["r1"][census["k"] == "x"].sum())


def test_a_record_of_weight_zero_counts_in_its_replicates(project):
    supplied(project, f"{HEAD} {FIRST} 4,B,100,95,105,50,150 5,B,0,80,0,40,0").publish()
    assert [project.figures(column)["B"] for column in ("estimate", "var_sampling", "n")] == ["200", "8250", "2"]


def test_factors_must_be_called_so(project):
    assert "factors = true" in supplied(project, FACTORS, 'method = "brr", columns = "r*"').refusal(3)
    supplied(project, FACTORS, 'method = "brr", columns = "r*", factors = true').publish()
    assert project.figures("var_sampling") == {"A": "400", "B": "100", "Total": "500"}
    assert "not factors" in supplied(project, halves(), 'method = "brr", columns = "r*", factors = true').refusal(3)


def test_factors_are_told_from_weights_that_average_one(project):
    census = halves(0.5, 40)
    census = census.assign(**{name: census[name] / census["w"] for name in census.filter(like="r")}, w=census["w"] / 40)
    assert "factors = true" in supplied(
        project, census, 'method = "fay", rho = 0.5, columns = "r*"', UNROUNDED
    ).refusal(3)


@pytest.mark.parametrize(("column", "values"), [("rflag", 1), ("region", "x"), ("r0", 40), ("r17", 1), ("r_mean", 40)])
def test_a_stray_column_in_the_pattern_is_refused(project, column, values):
    assert column in supplied(project, halves().assign(**{column: values}), 'method = "brr", columns = "r*"').refusal(3)


def test_replicates_of_another_weight_are_refused(project):
    census = halves().assign(w=lambda frame: frame["w"] * 2.5)
    assert "not its replicates" in supplied(project, census, 'method = "brr", columns = "r*"').refusal(3)


@pytest.mark.parametrize(("rho", "is_wrong"), [(0, False), (0.5, True)])
def test_a_method_that_does_not_fit_the_spread_draws_a_warning(project, rho, is_wrong):
    supplied(project, halves(rho), 'method = "brr", columns = "r*"').publish()
    assert ("vary 0.25 times as much" in project.warnings()) == is_wrong == bool(project.warnings())


def test_replicates_may_be_blank_only_where_the_weight_is_zero(project):
    supplied(project, f"{HEAD} {FIRST} 4,B,10,9,-3,5,15 5,B,0,,,,").publish()
    assert project.figures("var_sampling")["B"] == "6580"
    assert "a replicate is missing: 1 time (census.csv row 6)" in project.edit("census.csv", "5,B,0", "5,B,7").refusal(
        3
    )
