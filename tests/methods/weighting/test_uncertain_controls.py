import numpy as np
import pandas as pd
import pytest

from crossfoot import MethodError, methods
from crossfoot.methods.weighting.control_errors import error_factor
from tests.methods.tables.test_tabulation import sample

EIGHT = pd.DataFrame({"g": list("NNNNSSSS"), "y": [2, 4, 6, 8, 5, 10, 10, 15], "w": 10})


def calibrated(records, controls, weight="w", **options):
    design = methods.build_design(records, weight=weight)
    return methods.Survey(design, calibration=methods.calibrate(design.weights, controls, **options))


@pytest.mark.parametrize(
    ("overall", "expected"), [([], [9, 16, 25, 1825]), ([6], [9, 16, 36, 2375]), ([7], [9, 16, 49, 3025])]
)
def test_a_redundant_total_sets_the_covariance(overall, expected):
    table = pd.DataFrame(
        [("N", 48, 3), ("S", 60, 4), *((None, 108, se) for se in overall)], columns=["g", "total", "se"]
    )
    survey = calibrated(EIGHT, methods.build_controls(EIGHT, table))
    cells = methods.tabulate(EIGHT, survey, by=["g"], statistics=["count", "total(y)"])
    assert cells["var_controls"][[0, 1, 2, 5]].tolist() == pytest.approx(expected, rel=2e-3 if overall == [7] else 1e-7)
    assert cells["se"][0] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("errors", [[3, 4, 8], [None, None, 2], [3, 4, None]])
def test_errors_that_cannot_hold_together_are_named(errors):
    table = pd.DataFrame({"g": ["N", "S", None], "total": [48, 60, 108], "se": errors})
    with pytest.raises(MethodError, match="standard errors contradict"):
        error_factor(methods.build_controls(EIGHT, table))


@pytest.mark.parametrize(
    "options", [{}, {"method": "linear", "factor_bounds": (1.1, 1.6)}, {"method": "logit", "factor_bounds": (0.5, 3)}]
)
def test_the_variance_is_that_of_calibrating_again_to_moved_controls(options):
    records, controls, _ = sample(400)
    aim = records["weight"] * np.random.default_rng(1).lognormal(0.3, 0.5, 400).clip(1.1, 1.6)
    table = pd.concat([aim.groupby(records[name]).sum().rename("total").reset_index() for name in ("b", "stratum")])
    table = table.assign(se=np.sqrt(table["total"]))
    controls = methods.build_controls(records, table)
    factor = error_factor(controls).toarray()
    assert (factor**2).sum(axis=0) == pytest.approx(table["total"].to_numpy())

    def cells(totals):
        survey = calibrated(records, methods.build_controls(records, table.assign(total=totals)), "weight", **options)
        return methods.tabulate(records, survey, by=["a"], statistics=["total(x)", "mean(y)", "share"])

    found = cells(controls.totals)
    moves = [(cells(controls.totals + 1e-3 * row)["estimate"] - found["estimate"]) / 1e-3 for row in factor]
    assert found["var_controls"].to_numpy() == pytest.approx(np.sum(np.square(moves), axis=0), rel=1e-2, abs=1e-12)


def coverage_survey():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"block": np.arange(240) // 20, "g": generator.choice(["N", "S"], 240), "e_sample": 1})
    frame = frame.assign(stratum=frame["block"] // 4, w=5 + frame["block"], p_sample=(generator.random(240) < 0.9) * 1)
    return frame.assign(
        correct=(generator.random(240) < 0.9) * 1, matched=frame["p_sample"] * (generator.random(240) < 0.8)
    )


DESIGN = {"post_strata": "g", "strata": "stratum", "clusters": "block", "weight": "w"}


def test_the_dual_system_and_its_jackknife_equal_dropping_each_cluster():
    frame, records = coverage_survey(), pd.DataFrame({"g": ["N"] * 700 + ["S"] * 300, "k": ["a", "b"] * 500})

    def estimates(weights):
        totals = frame[["e_sample", "correct", "p_sample", "matched"]].mul(weights, axis=0).groupby(frame["g"]).sum()
        correct = (totals["correct"] / totals["e_sample"]).to_numpy()
        return np.array([700, 300]) * correct * (totals["p_sample"] / totals["matched"]).to_numpy(), correct

    totals, correct = estimates(frame["w"])
    dropped = [
        frame["w"] * np.where(frame["stratum"] == block // 4, 4 / 3, 1) * (frame["block"] != block)
        for block in range(12)
    ]
    deviations = np.array([estimates(weights)[0] - totals for weights in dropped])
    covariance, found = 3 / 4 * deviations.T @ deviations, methods.dual_system(records, frame, **DESIGN)
    assert found.table["estimate"].to_numpy() == pytest.approx(totals)
    cells = methods.tabulate(
        records, calibrated(records, methods.build_controls(records, coverage=found), None), by=["k"]
    )
    weights = totals / [700, 300]
    assert cells["var_controls"].tolist() == pytest.approx([covariance.sum() / 4] * 2 + [covariance.sum()])
    assert cells["var_sampling"][0] == pytest.approx(totals @ (weights + 1 - 2 * correct) / 4)


def test_a_post_stratum_that_one_cluster_carries_is_refused():
    frame = coverage_survey()
    frame["matched"] *= (frame["g"] == "N") | (frame["block"] == 0)
    with pytest.raises(MethodError, match="too thin in 1 post-stratum\n  g = S"):
        methods.dual_system(pd.DataFrame({"g": ["N", "S"]}), frame, **DESIGN)
