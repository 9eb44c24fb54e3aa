from decimal import ROUND_HALF_UP, Decimal
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from crossfoot import MethodError, SpecError, methods
from crossfoot.methods import Survey, build_design, tabulate
from tests.methods import plain
from tests.methods.weighting.test_calibration import margins

STATISTICS = ["count", "share", "total(y)", "mean(y)", "ratio(y, x)"]


def sample(count=1500, seed=0):
    generator = np.random.default_rng(seed)
    unit = generator.integers(60, size=count)
    records = pd.DataFrame(
        {
            "stratum": np.minimum(unit // 6, 3),  # the last is wide enough to be worked out directly
            "unit": unit,
            "size": 90,
            "town": generator.integers(50, size=count).astype(str),
            "a": generator.choice(["p", "q", None], count, p=[0.5, 0.45, 0.05]),
            "b": generator.choice(["r", "s", "t"], count),
            "x": generator.lognormal(2, 1, count).round(2),
            "y": np.where(generator.random(count) < 0.1, np.nan, generator.normal(40, 20, count).round(1)),
            "weight": generator.uniform(3, 9, 60)[unit],
        }
    )
    aim = records["weight"] * generator.lognormal(0.3, 0.1, count)
    table = pd.concat([margins(records, aim, ["town", "b"], ["stratum"]), margins(records, aim, ["b"], variable="x")])
    return records, methods.build_controls(records, table), generator.random(count) < 0.8


@pytest.mark.parametrize("kind", ["census", "with replacement", "finite"])
@pytest.mark.parametrize("has_nonresponse", [False, True])
def test_all_cells_at_once_equal_a_dense_cell_by_cell_variance(kind, has_nonresponse):
    records, controls, responded = sample()
    options = {"type": "census"} if kind == "census" else {"strata": "stratum", "clusters": "unit"}
    design = build_design(records, weight="weight", population_size="size" if kind == "finite" else (), **options)
    classes = records["unit"].to_numpy() % 4
    nonresponse = (
        methods.adjust_for_nonresponse(records.assign(c=classes), design.weights, responded=responded, classes="c")
        if has_nonresponse
        else None
    )
    start = (nonresponse or design).weights
    calibration = methods.calibrate(start, controls)
    weights, base, regressors = calibration.weights, design.weights, controls.matrix.toarray()
    if has_nonresponse and kind == "census":
        regressors = np.column_stack([regressors, np.eye(4)[classes]])
    strata, units = records["stratum"].to_numpy(), records["unit"].to_numpy()
    fractions = records.groupby("stratum")["unit"].transform("nunique").to_numpy() / 90 * (kind == "finite")

    cells = tabulate(records, Survey(design, nonresponse, calibration), by=["a", "b"], statistics=STATISTICS)
    for row in cells.iloc[::3].to_dict("records"):
        values = plain.linearised(records, weights, row, ["a", "b"])(records)
        residuals = values - regressors @ plain.slopes(regressors, start, values)
        if kind == "census":
            expected = np.sum(weights * (weights - 1) * residuals**2)
        elif not has_nonresponse:
            expected = plain.one_stage(weights * residuals, strata, units, fractions)
        else:
            factor = start / base
            scaled = residuals * weights / np.where(responded, start, 1)
            mean = (np.bincount(classes, base * responded * scaled) / np.bincount(classes, base * responded))[classes]
            expected = plain.one_stage(base * (mean + factor * (scaled - mean)), strata, units, fractions)
            expected += (kind == "finite") * np.sum(base * factor * (factor - 1) * (scaled - mean) ** 2)
        assert row["var_sampling"] == pytest.approx(expected, rel=1e-6, abs=1e-12), row


def test_a_control_has_no_variance_at_all():
    records, controls, _ = sample()
    design = build_design(records, weight="weight", strata="stratum", clusters="unit")
    survey = Survey(design, calibration=methods.calibrate(design.weights, controls))
    assert not tabulate(records, survey, by=["town", "b"], statistics=["count", "share"])["se"].any()
    assert not tabulate(records, survey, by=["b"], statistics=["total(x)", "mean(x)"])["se"].any()


def test_a_two_stage_variance_is_unbiased_by_enumeration():
    population = {0: [1, 4, 9], 1: [2, 2, 7], 2: [0, 5, 6]}
    results = []
    for chosen in combinations(population, 2):
        for values in product(*(combinations(population[unit], 2) for unit in chosen)):
            records = pd.DataFrame(
                {"all": "x", "unit": np.repeat(chosen, 2), "id": range(4), "y": np.ravel(values), "n": 3}
            )
            survey = Survey(build_design(records, clusters=["unit", "id"], population_size=["n", "n"]))
            results.append(tabulate(records, survey, by=["all"], statistics=["total(y)"]).iloc[0])
    results = pd.DataFrame(results)
    assert results["estimate"].mean() == pytest.approx(36)
    assert results["var_sampling"].mean() == pytest.approx(results["estimate"].var(ddof=0))


@pytest.mark.parametrize(("scale", "decimals"), [(1, 2), (1e11, 3), (1e-4, 6)])
def test_totals_are_exact_decimals_however_large(scale, decimals):
    generator = np.random.default_rng(1)
    texts = [f"{value:.{decimals}f}" for value in generator.normal(0.3, 1, 300) * scale]
    records = pd.DataFrame(
        {"a": generator.choice(list("pqr"), 300), "y": map(float, texts), "w": generator.uniform(1, 9000, 300)}
    )
    design = build_design(records, weight="w")
    rounding = methods.round_balanced(design.weights)
    cells = tabulate(records, Survey(design, rounding=rounding), by=["a"], statistics=["total(y)"])
    products = pd.Series([Decimal(text) * int(weight) for text, weight in zip(texts, rounding.weights, strict=True)])
    assert list(cells["estimate_text"]) == [
        f"{total:f}" for total in [*products.groupby(records["a"]).sum(), products.sum()]
    ]


def test_each_value_is_rounded_as_it_was_written_before_it_is_added():
    texts = ["1.005", "2.675", "-0.125", "0.004"]
    records = pd.DataFrame({"a": texts, "y": map(float, texts)})
    survey = Survey(build_design(records), rounding=methods.round_balanced(np.ones(4)))
    cells = tabulate(records, survey, by=["a"], statistics=["total(y)"], decimals={"y": 2}).set_index("a")
    assert [cells.loc[text, "estimate_text"] for text in texts] == [
        str(Decimal(text).quantize(Decimal("0.01"), ROUND_HALF_UP)) for text in texts
    ]
    assert cells.loc["Total", "estimate_text"] == "3.56"


def test_a_mean_far_from_zero_keeps_its_variance():
    records = pd.DataFrame({"a": "x", "y": 1e9 + np.arange(10.0), "w": 5})
    cell = tabulate(records, Survey(build_design(records, weight="w")), by=["a"], statistics=["mean(y)"]).iloc[0]
    assert cell["var_sampling"] == pytest.approx(np.var(np.arange(10), ddof=1) / 10)


def test_nested_classifiers_show_only_the_combinations_that_exist():
    records = pd.DataFrame({"region": ["N", "N", "S", "S"], "county": ["a", "b", "c", None]})
    cells = tabulate(records, Survey(build_design(records)), by=["region", "county"], within={"county": "region"})
    assert cells[["region", "county", "n"]].to_numpy().tolist() == [
        ["N", "a", 1], ["N", "b", 1], ["N", "Total", 2],
        ["S", "c", 1], ["S", "Missing", 1], ["S", "Total", 2], ["Total", "Total", 4],
    ]  # fmt: skip


def test_what_cannot_be_estimated_is_blank_and_flagged():
    records = pd.DataFrame(
        {"a": pd.Categorical(list("pppq"), list("pqr")), "y": [1, 2, 30, 4], "x": [1, 1, 1, 0], "w": 10}
    )
    cells = tabulate(
        records,
        Survey(build_design(records, weight="w")),
        by=["a"],
        statistics=["ratio(y, x)", "total(y)"],
        min_records=4,
    )
    assert list(cells["flag"]) == [
        "high_cv;few_records", "no_denominator;few_records", "no_records", "high_cv",
        "high_cv;few_records", "no_df;high_cv;few_records", "no_records;no_variance", "high_cv",
    ]  # fmt: skip
    assert cells["estimate"].isna().tolist()[:4] == [False, True, True, False]
    assert cells.loc[5, "se"] > 0
    assert np.isnan(cells.loc[5, "ci_low"])


def test_a_share_of_zero_in_a_sample_still_has_an_interval():
    records = pd.DataFrame({"a": pd.Categorical(["p"] * 20, ["p", "q"]), "w": 10})
    cells = tabulate(records, Survey(build_design(records, weight="w")), by=["a"], statistics=["share"])
    assert cells["ci_high"].tolist() == pytest.approx([1, 1 - 0.025 ** (1 / 20), 1])
    assert cells["ci_low"].tolist() == pytest.approx([0.025 ** (1 / 20), 0, 1])


def test_a_full_count_has_exact_quantiles():
    records = pd.DataFrame({"a": list("ppppqqq"), "y": [4, 1, 3, 2, 9, 7, 7]})
    cells = tabulate(records, Survey(build_design(records)), by=["a"], statistics=["median(y)", "quantile(y, 0.9)"])
    assert cells["estimate"].tolist() == [2, 7, 4, 4, 9, 9]
    assert cells["se"].tolist() == [0] * 6


def test_a_stratum_taken_whole_is_not_lonely_but_one_that_was_sampled_is():
    records = pd.DataFrame({"zone": ["big", "rest", "rest"], "n": [1, 9, 9], "y": [100, 1, 3]})
    cells = tabulate(
        records, Survey(build_design(records, strata="zone", population_size="n")), by=["zone"], statistics=["total(y)"]
    )
    assert cells["var_sampling"].tolist() == pytest.approx([0, 63, 63])
    assert cells.loc[0, ["ci_low", "flag"]].tolist() == [100, ""]
    with pytest.raises(MethodError, match="zone = big"):
        build_design(records.assign(n=[2, 9, 9]), strata="zone", population_size="n")


def test_the_bootstrap_agrees_with_linearisation():
    records, controls, responded = sample(3000)
    design = build_design(records, weight="weight", strata="stratum", clusters="unit", population_size="size")
    nonresponse = methods.adjust_for_nonresponse(records, design.weights, responded=responded, classes="b")
    plain_survey = Survey(design, nonresponse)
    replicates = plain_survey.reweight(methods.make_replicates(design, method="bootstrap", count=1500, seed=1))
    assert not replicates.weights[:, ~responded].any()
    one, other = (
        tabulate(records, Survey(design, nonresponse, replicates=r), by=["b"], statistics=["total(x)", "mean(y)"])
        for r in (None, replicates)
    )
    # The bootstrap's finite population correction also shrinks the nonresponse variance.
    assert other["se"].to_numpy() == pytest.approx(one["se"], rel=0.12)
    assert (other["df"] == one["df"]).all()
    with pytest.raises(SpecError, match="did not start from"):
        Survey(design, nonresponse, methods.calibrate(design.weights, controls))


def test_a_table_past_the_limit_is_refused_before_it_is_built():
    records = pd.DataFrame({name: np.arange(3000).astype(str) for name in "abc"})
    with pytest.raises(SpecError, match="a has 3,000 levels"):
        tabulate(records, Survey(build_design(records)), by=["a", "b", "c"])
