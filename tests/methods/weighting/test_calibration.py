import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize

from crossfoot import MethodError
from crossfoot.methods import build_controls, calibrate
from crossfoot.methods.weighting.inverse import invert


def margins(records, weights, *by, variable=None):
    parts = []
    for names in by:
        values = weights * (records[variable] if variable else 1)
        parts.append(records.assign(total=values).groupby(names)["total"].sum().reset_index().assign(variable=variable))
    return pd.concat(parts, ignore_index=True)


def random_problem(seed):
    generator = np.random.default_rng(seed)
    count = int(generator.integers(8, 120))
    records = pd.DataFrame(
        {name: generator.integers(generator.integers(2, 5), size=count).astype(str) for name in "abc"}
    )
    records["y"] = generator.lognormal(2, 1, count) * generator.choice([1, 1, -1], count)
    base = generator.uniform(1, 20, count)
    aim = base * generator.lognormal(0, generator.choice([0.1, 0.5, 1]), count)
    table = pd.concat([margins(records, aim, ["a", "b"], ["c"]), margins(records, aim, ["a"], variable="y")])
    if seed % 3 == 0:
        table["total"] *= generator.lognormal(0, 0.02, len(table))
        table["tolerance"] = table["total"].abs() * generator.choice([0, 0.01, 0.1], len(table))
    factors = [generator.choice([0.1, 0.5, 0.8]), generator.choice([1.3, 2, 6])]
    return build_controls(records, table), base, factors, [1, 25] if seed % 2 else None


@pytest.mark.parametrize(("method", "first"), [("linear", 30), ("raking", 50), ("logit", 70)])
def test_a_problem_is_met_in_full_or_refused_and_called_infeasible_only_if_it_is(method, first):
    met = refused = 0
    for seed in range(first, first + 20):
        controls, base, factors, limits = random_problem(seed)
        least, most = (
            np.maximum(base * factors[0], limits[0] if limits else 0),
            np.minimum(base * factors[1], limits[1] if limits else np.inf),
        )
        matrix = controls.matrix.T.toarray()
        sides = np.concatenate([controls.totals + controls.tolerances, controls.tolerances - controls.totals])
        feasible = linprog(
            base * 0, np.vstack([matrix, -matrix]), sides, bounds=np.column_stack([least, most]), method="highs-ipm"
        ).success
        try:
            weights = calibrate(base, controls, method=method, factor_bounds=factors, weight_bounds=limits).weights
        except MethodError as error:
            assert not feasible, (seed, str(error))
            assert "did not converge" not in str(error), seed
            refused += 1
        else:
            assert (
                np.abs(matrix @ weights - controls.totals) <= controls.tolerances + 1e-7 * np.abs(matrix) @ weights
            ).all()
            assert ((weights >= least) & (weights <= most)).all()
            met += 1
    assert met >= 5
    assert refused >= 5


def test_bounded_raking_minimises_its_distance():
    records = pd.DataFrame({"a": list("xxxyyyzz"), "y": [1.0, 5, 9, 2, 3, 8, 4, 6]})
    base = np.array([3.0, 4, 5, 3, 4, 5, 6, 7])
    table = pd.DataFrame({"a": ["x", "y", "z", None], "variable": [None, None, None, "y"], "total": [14, 11, 15, 222]})
    controls = build_controls(records, table)
    direct = minimize(
        lambda w: np.sum(w * np.log(w / base) - w),
        base,
        bounds=[(0.7 * d, 1.35 * d) for d in base],
        constraints={"type": "eq", "fun": lambda w: controls.achieved(w) - controls.totals},
        tol=1e-12,
    )
    weights = calibrate(base, controls, factor_bounds=(0.7, 1.35)).weights
    assert weights == pytest.approx(direct.x, rel=1e-5)
    assert np.isclose(weights / base, 1.35).any()


def test_a_tolerance_gives_only_as_much_as_it_must():
    records = pd.DataFrame({"a": list("xxyy"), "b": list("pqpq")})
    table = pd.DataFrame({"a": ["x", "y", None, None], "b": [None, None, "p", "q"], "total": [10, 20, 12, 19]})
    controls = build_controls(records, table.assign(tolerance=[0, 0, 0, 5]))
    assert controls.achieved(calibrate(np.ones(4), controls).weights) == pytest.approx([10, 20, 12, 18])
    agreeing = build_controls(records, table.assign(total=[10, 20, 12, 18], tolerance=5))
    assert agreeing.achieved(calibrate(np.ones(4), agreeing).weights) == pytest.approx([10, 20, 12, 18])


def test_groups_that_straddle_controls_keep_one_weight_and_are_no_contradiction():
    records = pd.DataFrame({"sex": list("mfmfffm"), "age": list("aabbcac"), "home": [1, 1, 2, 2, 3, 4, 5]})
    aim = np.array([2.0, 2, 3, 3, 4, 5, 6])
    controls = build_controls(records, margins(records, aim, ["sex"], ["age"]))
    weights = calibrate(np.full(7, 3.0), controls, same_weight=records["home"]).weights
    assert (weights[0], weights[2]) == (weights[1], weights[3])
    assert controls.achieved(weights) == pytest.approx(controls.totals)


def refusal(records, table, **options):
    with pytest.raises(MethodError) as caught:
        calibrate(np.full(len(records), 10.0), build_controls(records, pd.DataFrame(table)), **options)
    return str(caught.value)


def test_the_narrowest_bounds_are_named_and_work():
    records, table = pd.DataFrame({"a": list("xxyy")}), {"a": ["x", "y"], "total": [20, 83]}
    message = refusal(records, table, factor_bounds=(0.5, 3))
    assert "a = y" in message
    assert "a = x" not in message
    lower, upper = map(float, re.search(r"would work are factor_bounds = \[(.*?), (.*?)\]", message).groups())
    assert (lower, upper) == (0.5, 4.15)
    assert calibrate(
        np.full(4, 10.0), build_controls(records, pd.DataFrame(table)), factor_bounds=(lower, upper)
    ).weights[3] == pytest.approx(41.5)


def test_the_smallest_conflict_and_its_empty_cell_are_named():
    records = pd.DataFrame({"a": list("xyyzz"), "b": list("ppqqr")})
    message = refusal(
        records,
        {"a": ["x", "y", "z", None, None, None], "b": [None] * 3 + list("pqr"), "total": [30, 20, 20, 25, 35, 10]},
    )
    assert "2 controls together" in message
    assert "a = x: 30" in message
    assert "b = p: 25" in message
    assert "no record has a = x, b = q" in message


def test_negative_linear_weights_are_refused():
    records = pd.DataFrame({"y": [1.0, 2, 3, 30]})
    assert "factor_bounds" in refusal(records, {"variable": [None, "y"], "total": [40, 50]}, method="linear")


def test_the_sparse_inverse_solves_singular_systems_with_hubs():
    generator = np.random.default_rng(0)
    records = pd.DataFrame(
        {name: generator.integers(size, size=5000) for name, size in {"town": 150, "size": 3, "kind": 8}.items()}
    )
    matrix = build_controls(records, margins(records, 1.0, ["town", "size"], ["kind"], ["town"])).matrix
    products = matrix.T.tocsr() @ matrix
    inverse, sums = invert(products), matrix.T @ generator.normal(size=5000)
    assert 0 < len(inverse.core) < 20
    assert products @ (inverse @ sums) == pytest.approx(sums, abs=1e-8)
