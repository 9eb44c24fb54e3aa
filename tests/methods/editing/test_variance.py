"""var_imputation, against its formula written out with dense matrices, and against known variances."""

import numpy as np
import pandas as pd
import pytest

from crossfoot import SpecError, methods

COUNT = 240


def sample(seed=0):
    generator = np.random.default_rng(seed)
    records = pd.DataFrame({"id": np.arange(COUNT), "x": generator.integers(1, 50, COUNT), "w": 4.0})
    records = records.assign(
        h=records["id"] % 2, psu=records["id"] % 24, size=COUNT * 2, g=generator.choice(list("ab"), COUNT)
    )
    records["k"] = pd.Series(generator.choice(list("pq"), COUNT)).mask(generator.random(COUNT) < 0.2)
    return records.assign(y=(records["x"] * generator.uniform(1, 3, COUNT)).round().mask(generator.random(COUNT) < 0.3))


def plain_form(kind, records, survey):
    """Q as a matrix on w e."""
    if kind == "census":
        return np.diag(1 - 1 / survey.weights)
    if kind == "replicates":
        factors = survey.replicates.weights / survey.weights - 1
        return factors.T @ (survey.replicates.coefficients[:, None] * factors)
    same_stratum, same_psu = (np.equal.outer(*[records[name].to_numpy()] * 2) for name in ("h", "psu"))
    if kind == "stratified":
        return 0.75 * 120 / 119 * (np.eye(COUNT) - same_stratum / 120)
    return 12 / 11 * (same_psu - same_stratum / 12)


DESIGNS = {
    "census": {"type": "census", "weight": "w"},
    "stratified": {"strata": "h", "population_size": "size"},
    "clustered": {"strata": "h", "clusters": "psu", "weight": "w"},
    "replicates": {"strata": "h", "clusters": "psu", "weight": "w"},
}


@pytest.mark.parametrize("controlled", ["g", "k"])
@pytest.mark.parametrize("statistic", ["total(y)", "mean(y)"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_it_is_the_formula(kind, statistic, controlled):
    found = methods.impute(sample(), [{"variables": ["k", "y"], "match": "x"}], id="id")
    records = found.records
    design = methods.build_design(records, **DESIGNS[kind])
    table = pd.DataFrame({controlled: sorted(set(records[controlled])), "total": [450, 550]})
    survey = methods.Survey(
        design, calibration=methods.calibrate(design.weights, methods.build_controls(records, table))
    )
    if kind == "replicates":
        replicates = survey.reweight(methods.make_replicates(design, method="jackknife"))
        survey = methods.Survey(design, calibration=survey.calibration, replicates=replicates)
    cells = methods.tabulate(records, survey, by=["g", "k"], statistics=[statistic], imputation=found)

    w, donors, versions = survey.weights, np.arange(COUNT), [records.copy() for _ in range(5)]
    for name, doubt in found.doubts.items():
        donors[doubt.rows] = doubt.donors
        for frame, values in zip(versions[1:], doubt.versions, strict=True):
            frame.loc[doubt.rows, name] = values if name == "y" else np.array(list("pq"))[values.astype(int)]
    form, xs = plain_form(kind, records, survey), [pd.get_dummies(v[controlled]).to_numpy(float) for v in versions]
    for cell in cells.itertuples():
        inside = [
            ((v["g"] == cell.g) | (cell.g == "Total")) & ((v["k"] == cell.k) | (cell.k == "Total")) for v in versions
        ]
        mean, size = (cell.estimate, w @ inside[0]) if statistic == "mean(y)" else (0, 1)
        us = [(one * (v["y"] - mean) / size).to_numpy() for one, v in zip(inside, versions, strict=True)]
        slopes = np.linalg.lstsq(xs[0], us[0])[0]
        e = np.array([u - x @ slopes for u, x in zip(us, xs, strict=True)])
        rs = [w * (e[0] - e[half].mean(axis=0)) for half in ([1, 2], [3, 4])]
        booked = [np.bincount(donors, r, COUNT) for r in rs]
        one, other = (w * e[0] + whole - r for whole, r in zip(booked, rs, strict=True))
        whole = one @ form @ other + booked[0] @ (booked[1] / w) + w @ e.var(axis=0, ddof=1)
        assert cell.var_imputation == pytest.approx(max(whole - (w * e[0]) @ form @ (w * e[0]), 0), rel=1e-7, abs=1e-9)


def test_mean_imputation_in_a_simple_sample_has_the_variance_of_the_respondents_mean():
    generator = np.random.default_rng(0)
    records = pd.DataFrame({"g": "a", "size": 80_000, "y": generator.normal(50, 10, 8000).round(2)})
    records["y"] = records["y"].mask(generator.random(8000) < 0.4)
    found = methods.impute(records, [{"variables": "y", "method": "mean"}])
    survey = methods.Survey(methods.build_design(records, population_size="size"))
    cells = methods.tabulate(found.records, survey, by=["g"], statistics=["mean(y)"], imputation=found)
    wanted = records["y"].var() * (1 / records["y"].count() - 1 / 80_000)
    assert cells["se"][0] ** 2 == pytest.approx(wanted, rel=0.05)


def full_count(found, **options):
    survey = methods.Survey(methods.build_design(found.records))
    return methods.tabulate(found.records, survey, imputation=found, **options).set_index([*options["by"], "statistic"])


def test_a_control_on_an_imputed_classifier_absorbs_its_variance():
    found = methods.impute(sample(), [{"variables": "k"}])
    controls = methods.build_controls(found.records, pd.DataFrame({"k": ["p", "q"], "total": [200, 200]}))
    design = methods.build_design(found.records)
    survey = methods.Survey(design, calibration=methods.calibrate(design.weights, controls))
    cells = methods.tabulate(found.records, survey, by=["k"], imputation=found)
    assert cells["se"].tolist() == [0, 0, 0]
    assert full_count(found, by=["k"])["se"].gt(0).tolist() == [True, True, False]


def test_shares_flags_and_derived_classes():
    derived = {"band": (["y"], lambda frame: pd.cut(frame["y"], [0, 50, 999], labels=["low", "high"]))}
    records = sample()
    found = methods.impute(records, [{"variables": "y", "match": "x"}], derived=derived)
    cells, was_missing = (
        full_count(found, by=["band"], statistics=["count", "total(y)"], max_imputed=0.1),
        records["y"].isna(),
    )
    assert cells.loc[("low", "count"), "var_imputation"] > 0
    assert cells.loc[("low", "count"), "imputed_share"] == pytest.approx(
        was_missing[found.records["band"] == "low"].mean()
    )
    assert cells.loc[("Total", "count"), ["se", "imputed_share", "flag"]].tolist() == [0, 0, ""]
    share = found.records["y"][was_missing].sum() / found.records["y"].sum()
    assert cells.loc[("Total", "total(y)"), ["imputed_share", "flag"]].tolist() == [pytest.approx(share), "imputed"]


@pytest.mark.parametrize("block", [{"method": "random"}, {"method": "mean"}])
def test_a_wrong_model_is_flagged_and_a_right_one_is_not(block):
    generator = np.random.default_rng(0)
    records = pd.DataFrame({"g": generator.choice(list("ab"), 3000)})
    records["y"] = (
        (generator.normal(100, 10, 3000) + 20 * (records["g"] == "a")).round().mask(generator.random(3000) < 0.25)
    )
    for classes, wanted in (([], [True, True, False]), (["g"], [False] * 3)):
        cells = full_count(
            methods.impute(records, [{"variables": "y", "classes": classes, **block}]),
            by=["g"],
            statistics=["total(y)"],
        )
        assert cells["flag"].str.contains("imputation_bias").tolist() == wanted


@pytest.mark.parametrize("values", [[5, np.nan], [5, 5, 5, 5, 5, 5, np.nan]])
def test_donors_that_show_no_spread_give_no_false_zero(values):
    found = methods.impute(pd.DataFrame({"g": "a", "y": values}), [{"variables": "y"}])
    cells = full_count(found, by=["g"], statistics=["total(y)"])
    assert cells["se"].isna().all()
    assert cells["flag"].str.contains("no_variance").all()


def test_other_records_than_the_imputed_ones_are_refused():
    found = methods.impute(sample(), [{"variables": "y"}])
    survey = methods.Survey(methods.build_design(found.records))
    with pytest.raises(SpecError, match="not the imputation's own"):
        methods.tabulate(found.records.assign(y=1.0), survey, by=["g"], statistics=["total(y)"], imputation=found)
