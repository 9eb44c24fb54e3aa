from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

from crossfoot import CrossfootError, methods
from crossfoot.methods.analyses.panel_regression import build_panel
from tests.projects import ROOT

SIZE, DRAWN, PERIODS = 4, 3, 5
generator = np.random.default_rng(3)
X = generator.normal(2, 1, (SIZE, PERIODS))
BETAS = generator.normal([5, 1], [3, 2], (SIZE, 2))
SHOCKS = generator.normal(size=(SIZE, SIZE))
SAMPLES = list(combinations(range(SIZE), DRAWN))


def records_of(units, errors, chances):
    units = list(units)
    values = BETAS[units, :1] + BETAS[units, 1:] * X[units] + errors[units]
    return pd.DataFrame(
        {
            "unit": np.repeat(units, PERIODS),
            "x": X[units].ravel(),
            "y": values.ravel(),
            "p": np.repeat(chances[units], PERIODS),
        }
    )


def design_of(odds):
    chances = np.array(
        [sum(p for p, sample in zip(odds, SAMPLES, strict=True) if unit in sample) for unit in range(SIZE)]
    )
    pairs = [
        (a, b, sum(p for p, s in zip(odds, SAMPLES, strict=True) if a in s and b in s))
        for a, b in combinations(range(SIZE), 2)
    ]
    return chances, pd.DataFrame(pairs, columns=["id_a", "id_b", "probability"])


@pytest.mark.parametrize("contemporaneous", [False, True])
@pytest.mark.parametrize("odds", [[0.25] * 4, [0.1, 0.2, 0.3, 0.4]], ids=["equal", "unequal"])
def test_porters_estimators_are_unbiased_by_enumeration(odds, contemporaneous):
    """Over every sample, and errors with exactly the stated covariance; the estimators are quadratic in them."""
    covariance = SHOCKS @ SHOCKS.T if contemporaneous else np.diag([1.0, 2, 0.5, 3])
    root = np.linalg.cholesky(np.kron(covariance, np.eye(PERIODS))).T * np.sqrt(SIZE * PERIODS)
    errors = np.concatenate([root, -root]).reshape(-1, SIZE, PERIODS)
    chances, joint = design_of(odds)
    unequal = ("p", joint) if len(set(odds)) > 1 else (None, None)
    found = [
        build_panel(
            records_of(sample, error, chances), "unit", "y", ["x"], None, True, SIZE, *unequal, contemporaneous
        ).moments()
        for sample in SAMPLES
        for error in errors
    ]

    def expected(values):
        return np.average(values, axis=0, weights=np.repeat(odds, len(errors)))

    mean, draws = BETAS.mean(axis=0), BETAS * DRAWN / (SIZE * chances[:, None]) - BETAS.mean(axis=0)
    assert expected([moments.average for moments in found]) == pytest.approx(mean)
    assert expected([moments.variance for moments in found]) == pytest.approx(
        expected([np.outer(m.average - mean, m.average - mean) for m in found])
    )
    assert expected([moments.within for moments in found]) == pytest.approx((draws.T * chances / DRAWN) @ draws)
    between = sum(
        p / 6 * np.outer(draws[a], draws[b])
        for p, sample in zip(odds, SAMPLES, strict=True)
        for a, b in permutations(sample, 2)
    )
    assert expected([moments.between for moments in found]) == pytest.approx(between)


@pytest.mark.parametrize("contemporaneous", [False, True])
@pytest.mark.parametrize("is_unequal", [False, True])
def test_aitken_equals_generalised_least_squares_on_the_dense_matrix(is_unequal, contemporaneous):
    chances, joint = design_of([0.1, 0.2, 0.3, 0.4] if is_unequal else [0.25] * 4)
    records = records_of((0, 1, 3), 0.3 * np.random.default_rng(0).normal(size=X.shape), chances)
    unequal = ("p", joint) if is_unequal else (None, None)
    panel = build_panel(records, "unit", "y", ["x"], None, True, SIZE, *unequal, contemporaneous)
    moments, scales = panel.moments(), DRAWN / (SIZE * chances[[0, 1, 3]])
    x = np.column_stack([np.ones(len(records)), records["x"]])
    own = np.mean(scales**2 * panel.fits.variances)
    shared = (
        np.mean([scales[a] * scales[b] * panel.covariances[a, b] for a, b in permutations(range(3), 2)])
        if contemporaneous
        else 0
    )
    same = np.equal.outer(*[records["unit"].to_numpy()] * 2)
    matrix = np.where(same, x @ moments.within @ x.T, x @ moments.between @ x.T) + np.kron(
        np.where(np.eye(3), own, shared), np.eye(PERIODS)
    )
    variance = np.linalg.inv(x.T @ np.linalg.solve(matrix, x))
    found = (
        panel.full_aitken(moments, panel.series, pooled=True) if contemporaneous else panel.aitken(moments, pooled=True)
    )
    assert found[0] == pytest.approx(
        variance @ x.T @ np.linalg.solve(matrix, records["y"] * np.repeat(scales, PERIODS))
    )
    assert found[1] == pytest.approx(variance)


FIRMS = pd.read_csv(ROOT / "examples/firms/grunfeld.csv")
MODEL = {"unit": "firm", "y": "inv", "x": ["value", "capital"]}


def test_an_infinite_population_gives_swamys_estimator_as_in_r_plm():
    """plm 2.6: pvcm(inv ~ value + capital, Grunfeld, model = "random")."""
    found = methods.panel_regression(FIRMS.sample(frac=1, random_state=0), error_variance="unit", **MODEL).query(
        "method == 'aitken'"
    )
    assert found["estimate"].tolist() == pytest.approx([-9.629285, 0.08458734, 0.1994184])
    assert found["se"].tolist() == pytest.approx([17.03504, 0.01995591, 0.05265336])
    assert "not positive semidefinite" in found["note"].iloc[0]


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        (FIRMS.drop(range(43, 60)), {}, "1 unit has too few periods for 3 coefficients: 3"),
        (FIRMS.assign(capital=FIRMS["capital"].mask(FIRMS["firm"] == 7, 2.0)), {}, "collinear regressors: 7"),
        (FIRMS.drop(199), {"contemporaneous": True, "period": "year"}, "periods missing: 10"),
        (
            FIRMS.assign(p=FIRMS["year"] / 2000),
            {"inclusion_probability": "p", "population_size": 50},
            "impossible inclusion",
        ),
        (FIRMS, {"population_size": 5}, "no more than population_size"),
    ],
)
def test_refusals_name_the_unit(records, options, words):
    with pytest.raises(CrossfootError, match=words):
        methods.panel_regression(records, **MODEL | options)


@pytest.mark.parametrize("shock", [0, 1])
def test_shared_shocks_draw_a_warning_with_pesarans_statistic(shock):
    generator = np.random.default_rng(0)
    x, errors = generator.normal(size=(12, 9)), generator.normal(size=(12, 9)) + shock * generator.normal(size=9)
    records = pd.DataFrame({"unit": np.repeat(range(12), 9), "x": x.ravel(), "y": (2 * x + errors).ravel()})
    residuals = [row - np.polyval(np.polyfit(own, row, 1), own) for own, row in zip(x, errors, strict=True)]
    statistic = np.sqrt(2 * 9 / (12 * 11)) * np.triu(np.corrcoef(residuals), 1).sum()
    note = methods.panel_regression(records, unit="unit", y="y", x="x")["note"][0]
    assert (f"CD is {statistic:.1f}" in note) == bool(note) == bool(shock)
