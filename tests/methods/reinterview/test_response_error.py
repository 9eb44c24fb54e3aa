from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from crossfoot import MethodError, methods
from crossfoot.methods import Survey, build_design, match_reinterview, measurement_variance, tabulate
from crossfoot.methods.reinterview.jackknife import Jackknife
from crossfoot.methods.reinterview.kernel import Kernel
from tests.methods import plain
from tests.methods.weighting.test_calibration import margins

TRUTH = np.array([3.0, 8, 1, 6, 4, 9])
ENUMERATORS = np.array([0, 0, 0, 1, 1, 1])
TOGETHER = (ENUMERATORS[:, None] == ENUMERATORS) - np.eye(6)


def expectations(first, second):
    """Each estimator's mean over every subsample of 4, and errors with exactly these covariances.

    The estimators are quadratic, so any errors with that mean and covariance give the expectation. Thirteen suffice.
    """
    root = np.linalg.cholesky(np.block([[first, 0 * first], [0 * first, second]]))
    errors = (root @ linalg.helmert(13)).T * np.sqrt(13)
    names = [f"y{number}" for number in range(len(errors))]
    records = pd.DataFrame(TRUTH[:, None] + errors[:, :6].T, columns=names).assign(id=range(6), enumerator=ENUMERATORS)
    again = pd.DataFrame(TRUTH[:, None] + errors[:, 6:].T, columns=names).assign(id=range(6))
    survey, results = Survey(build_design(records)), []
    for chosen in combinations(range(6), 4):
        reinterview = match_reinterview(
            records,
            again.iloc[list(chosen)],
            survey,
            id="id",
            variables=names,
            enumerator="enumerator",
            correlated="standard",
        )
        results.append(measurement_variance(reinterview))
    return pd.concat(results).groupby("method")[["simple", "correlated"]].mean()


@pytest.fixture(autouse=True)
def _allow_one_enumerator_with_pairs(request, monkeypatch):
    """Some of the tiny subsamples have too few pairs for a standard error; the estimate is still defined."""
    if "enumeration" in request.node.name:
        monkeypatch.setattr("crossfoot.methods.reinterview.matching.Pairs.obstacle", lambda *_: "")


def test_by_enumeration_with_equal_error_structures():
    found = expectations(2 * np.eye(6) + 0.5 * TOGETHER, 2 * np.eye(6) + 0.5 * TOGETHER)
    assert found["simple"].tolist() == pytest.approx([12] * 4)
    truth = 0.5 * TOGETHER.sum()
    assert found["correlated"].to_dict() == pytest.approx(
        {"standard": truth, "falorsi": truth, "falorsi_paired": truth, "enumerator": 2 * truth}
    )


def test_by_enumeration_with_independent_reinterview_errors():
    found = expectations(2 * np.eye(6) + 0.5 * TOGETHER, 2 * np.eye(6))
    truth = 0.5 * TOGETHER.sum()
    assert found["correlated"].to_dict() == pytest.approx(
        {"standard": truth / 2, "falorsi": truth, "falorsi_paired": truth, "enumerator": truth}
    )


def test_by_enumeration_unequal_simple_variances_bias_the_papers_estimator():
    found = expectations(2 * np.eye(6) + 0.5 * TOGETHER, 3 * np.eye(6))
    truth, bias = 0.5 * TOGETHER.sum(), (6 - 1) / 2 * (18 - 12)
    assert found["correlated"].to_dict() == pytest.approx(
        {"standard": truth / 2, "falorsi": truth + bias, "falorsi_paired": truth + bias, "enumerator": truth}
    )


def two_visits(first_phase="census", seed=0):
    generator = np.random.default_rng(seed)
    town = np.repeat(np.arange(20), generator.integers(20, 40, 20))
    count = len(town)
    records = pd.DataFrame(
        {
            "id": range(count),
            "town": town,
            "region": (town // 10).astype(str),
            "enumerator": generator.integers(12, size=count),
        }
    )
    records = records.assign(
        kind=generator.choice(["p", "q"], count),
        y=generator.normal(50, 10, count) + records["enumerator"],
        n=4000,
        w=3.0,
    )
    second = records[town % 10 < 4].groupby("town").sample(14, random_state=1).sort_index()
    second = second.assign(
        y=second["y"] - second["enumerator"] + generator.normal(5, 4, len(second)),
        operator=generator.integers(3, size=len(second)),
    )
    second["kind"] = second["kind"].where(generator.random(len(second)) < 0.85, "p")
    options = {"census": {}, "finite": {"strata": "region", "population_size": "n"}, "replacement": {"weight": "w"}}[
        first_phase
    ]
    design = build_design(records, **options)
    controls = methods.build_controls(
        records, margins(records, design.weights * generator.uniform(1.1, 1.5, count), ["kind"], ["region"])
    )
    return records, second, Survey(design, calibration=methods.calibrate(design.weights, controls))


def pair_by_pair(records, second, survey):
    """1/π for each reinterview, and 1/πkl for each pair, from the definitions."""
    rows = list(second.itertuples())
    sizes, in_region, weights = (
        records["town"].value_counts(),
        records["region"].value_counts(),
        survey.weights[second["id"]],
    )
    own = np.array([1 / (0.4 * 14 / sizes[row.town]) for row in rows]) * weights
    joint = np.zeros((len(rows), len(rows)))
    for (i, one), (j, other) in product(enumerate(rows), repeat=2):
        chance = 14 / sizes[one.town] * 14 / sizes[other.town] * (0.4 * 3 / 9 if one.region == other.region else 0.16)
        if one.town == other.town:
            chance = 0.4 * 14 * 13 / (sizes[one.town] * (sizes[one.town] - 1))
        if survey.design.is_finite and not survey.design.is_census and one.region == other.region:
            chance *= (in_region[one.region] - 1) / 3999 / (in_region[one.region] / 4000)
        joint[i, j] = (i != j) * weights[i] * weights[j] / chance
    return own, joint


def by_definition(one, two, census, weights, own, joint, second):
    size, changes = weights.sum(), one - two
    simple = own @ changes**2 / 2
    shared = joint * np.equal.outer(*[second["enumerator"].to_numpy()] * 2)
    usable = shared * np.not_equal.outer(*[second["operator"].to_numpy()] * 2)

    def cross(a, b):
        return (1 - 1 / size) * own @ (a * b) - a @ joint @ b / size

    squares = weights @ (census - weights @ census / size) ** 2
    return simple, {
        "standard": changes @ joint @ changes / 2,
        "falorsi": (size - 1) * simple + size * (cross(one, two) - squares),
        "falorsi_paired": (size - 1) * simple + size * (cross(one, two) - cross(one, one)),
        "enumerator": changes @ usable @ changes * shared.sum() / usable.sum(),
    }


DESIGN = {
    "id": "id",
    "variables": ["y", "kind"],
    "strata": "region",
    "clusters": "town",
    "enumerator": "enumerator",
    "reinterviewer": "operator",
}


@pytest.mark.parametrize("first_phase", ["census", "finite"])
def test_linear_time_sums_equal_pair_by_pair_sums(first_phase):
    records, second, survey = two_visits(first_phase)
    found = measurement_variance(match_reinterview(records, second, survey, **DESIGN))
    for rows, values in (
        (found[found["variable"] == "y"], lambda f: f["y"].to_numpy()),
        (found[found["level"] == "q"], lambda f: (f["kind"] == "q").to_numpy() * 1.0),
    ):
        simple, correlated = by_definition(
            values(records)[second["id"]],
            values(second),
            values(records),
            survey.weights,
            *pair_by_pair(records, second, survey),
            second,
        )
        assert rows["simple"].tolist() == pytest.approx([simple] * 4)
        assert rows.set_index("method")["correlated"].to_dict() == pytest.approx(correlated)


@pytest.mark.parametrize(
    ("first_phase", "estimator"),
    [
        *product(["census"], ["standard", "falorsi", "falorsi_paired", "enumerator", "none"]),
        ("finite", "enumerator"),
        ("replacement", "enumerator"),
    ],
)
def test_each_cell_gets_the_variance_of_the_change_in_its_residual(first_phase, estimator):
    records, second, survey = two_visits(first_phase)
    reinterview = match_reinterview(records, second, survey, correlated=estimator, **DESIGN)
    cells = tabulate(
        records,
        survey,
        by=["region", "kind"],
        statistics=["count", "share", "total(y)", "mean(y)"],
        reinterview=reinterview,
    )
    own, joint = pair_by_pair(records, second, survey)
    unseen = len(records) / (len(records) - 1) if first_phase == "replacement" else 1  # between PSUs of one stratum
    controls = survey.calibration.controls
    regressors, again = controls.matrix.toarray(), methods.build_controls(second, controls.table).matrix.toarray()
    measured = cells[cells["var_measurement"].notna() & ~cells["flag"].str.contains("modelled")]
    assert len(measured) >= 15
    for row in measured.to_dict("records"):
        values = plain.linearised(records, survey.weights, row, ["region", "kind"])
        slopes = plain.slopes(regressors, survey.design.weights, values(records))
        residuals = values(records) - regressors @ slopes
        simple, correlated = by_definition(
            residuals[second["id"]], values(second) - again @ slopes, residuals, survey.weights, own, joint, second
        )
        expected = simple * (first_phase != "replacement")
        if "floored" not in row["flag"]:
            expected += unseen * correlated.get(estimator, 0)
        assert "floored" in row["flag"] or correlated.get(estimator, 0) > -1e-9
        assert row["var_measurement"] == pytest.approx(expected, rel=1e-6, abs=1e-10), row
    left_out = cells[cells["var_measurement"].isna()]
    assert left_out["flag"].str.contains("no_response_error").all()
    assert set(zip(left_out["statistic"], left_out["kind"], strict=True)) == {("count", "Total"), ("share", "Total")}


def test_a_noisy_correlated_variance_costs_degrees_of_freedom():
    records, second, _ = two_visits()
    survey = Survey(build_design(records))
    reinterview = match_reinterview(records, second, survey, id="id", variables=["y"], enumerator="enumerator")
    total = tabulate(records, survey, by=["region"], statistics=["total(y)"], reinterview=reinterview).iloc[-1]
    assert 4 <= total["df"] < 30
    assert total["ci_high"] - total["estimate"] >= 0.999 * stats.t.ppf(0.975, total["df"]) * total["se"]


def test_enumerators_inside_psus_add_nothing_to_a_with_replacement_variance():
    records, second, _ = two_visits()
    records["enumerator"] = records["town"]
    survey = Survey(build_design(records, weight="w", clusters="town"))
    cells = tabulate(
        records,
        survey,
        by=["region"],
        statistics=["total(y)"],
        reinterview=match_reinterview(records, second, survey, **DESIGN),
    )
    assert cells["var_measurement"].tolist() == [0, 0, 0]
    assert not cells["flag"].str.contains("response").any()


def test_given_joint_probabilities_enter_the_pair_sums():
    records, second, _ = two_visits()
    records = records.assign(region="0", n=4000)
    count = len(records)
    joint = np.full((count, count), count * (count - 1) / (4000 * 3999))
    designs = (
        build_design(records, population_size="n"),
        build_design(records.assign(w=4000 / count), weight="w", joint_probabilities=joint),
    )
    one, other = (
        measurement_variance(match_reinterview(records, second, Survey(design), **DESIGN)) for design in designs
    )
    assert other["correlated"].to_numpy() == pytest.approx(one["correlated"], rel=1e-6)


def test_the_closed_form_jackknife_equals_dropping_each_unit():
    generator = np.random.default_rng(0)
    units = np.repeat(np.arange(9), 4)
    strata, groups, (one, other) = units // 3, generator.integers(4, size=36), generator.normal(size=(2, 36))
    weights = np.equal.outer(groups, groups) - np.eye(36)
    expected = []
    for unit in range(9):
        factors = np.where(strata == unit // 3, 1.5, 1) * (units != unit)
        expected.append(
            one @ (weights * np.where(np.equal.outer(units, units), factors, np.outer(factors, factors))) @ other
        )
    assert Jackknife(strata, units).pair_totals(Kernel.same(groups), one[:, None], other[:, None])[
        :, 0
    ] == pytest.approx(expected)


def test_agreement_measures_of_a_small_table():
    first, again = ["y"] * 50 + ["n"] * 50, ["y"] * 40 + ["n"] * 10 + ["y"] * 5 + ["n"] * 45
    records = pd.DataFrame({"id": range(100), "a": first, "x": np.arange(100.0)})
    second = pd.DataFrame(
        {"id": range(100), "a": again, "x": np.arange(100.0) + np.tile([3, -1], 50), "agreed": np.arange(100.0) - 2}
    )
    reinterview = match_reinterview(
        records, second, Survey(build_design(records)), id="id", variables=["a", "x"], reconciled={"x": "agreed"}
    )
    found = methods.reinterview_measures(reinterview).set_index("level")
    assert found.loc[
        "y", ["gross_difference_rate", "net_difference_rate", "inconsistency_index"]
    ].tolist() == pytest.approx([0.15, 0.05, 30])
    assert found.loc["Total", "inconsistency_index"] == pytest.approx(100 * (1 - (0.85 - 0.5) / 0.5))
    assert found.loc["y", "gross_difference_rate_se"] == pytest.approx(np.sqrt(0.15 * 0.85 / 99))
    concordance = (
        2
        * np.cov(records["x"], second["x"], bias=True)[0, 1]
        / (records["x"].var(ddof=0) + second["x"].var(ddof=0) + 1)
    )
    assert found.iloc[-1][["mean_difference", "reliability", "response_bias"]].tolist() == pytest.approx(
        [-1, concordance, 2]
    )


def test_too_few_pairs_blank_an_estimator_and_refuse_the_chosen_one():
    records, second, survey = two_visits()
    lone = second.groupby("town").head(1)
    found = measurement_variance(match_reinterview(records, lone, survey, correlated="none", **DESIGN))
    assert found["correlated"].isna().all()
    assert found["simple"].notna().all()
    assert "fewer than two reinterviews" in found["note"].iloc[0]
    with pytest.raises(MethodError, match='"enumerator" estimator cannot be used'):
        measurement_variance(match_reinterview(records, lone, survey, **DESIGN))
