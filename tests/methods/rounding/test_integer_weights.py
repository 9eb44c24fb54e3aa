from itertools import product

import numpy as np
import pandas as pd
import pytest

from crossfoot import MethodError, methods, synthetic
from crossfoot.methods import build_controls, calibrate, round_balanced, round_independently
from crossfoot.methods.draws import record_keys
from tests.methods.weighting.test_calibration import margins


def calibrated(count, by, *, numeric=False, seed=0):
    generator = np.random.default_rng(seed)
    records = pd.DataFrame({name: generator.integers(3, size=count).astype(str) for name in "abc"})
    records["y"] = generator.lognormal(3, 1, count)
    whole = generator.integers(1, 5, count)
    table = pd.concat(
        [margins(records, whole, *by), *([margins(records, whole, ["a"], variable="y")] if numeric else [])]
    )
    controls = build_controls(records, table)
    return controls, calibrate(generator.uniform(1.5, 3.5, count), controls).weights


def standard_scores(weights, draws):
    fractions = weights % 1
    return (draws.mean(axis=0) - weights) / np.sqrt(np.maximum(fractions * (1 - fractions), 1e-3) / len(draws))


@pytest.mark.parametrize(
    ("count", "by", "numeric", "seeds"),
    [
        (40, [["a"], ["b"]], False, 1000),
        (600, [["a", "b"], ["c"]], True, 400),
        (200, [["a"], ["b"], ["c"]], False, 400),
    ],
    ids=["two margins", "with numeric controls and swaps", "three margins and a landing"],
)
def test_balanced_rounding_is_unbiased_and_meets_every_count_in_every_draw(count, by, numeric, seeds):
    controls, weights = calibrated(count, by, numeric=numeric)
    draws = np.array([round_balanced(weights, controls, seed=seed).weights for seed in range(seeds)])
    assert (controls.totals == (controls.matrix.T @ draws.T).T)[:, controls.is_count].all()
    assert (np.abs(draws - weights) < 1).all()
    scores = standard_scores(weights, draws)
    assert np.abs(scores).max() < 4.5
    assert 0.6 < np.mean(scores**2) < 1.4
    assert len(np.unique(draws, axis=0)) > 0.99 * seeds


def test_two_hierarchies_need_no_landing():
    controls, weights = calibrated(900, [["a", "b"], ["a"], ["c"]])
    assert [round_balanced(weights, controls, seed=seed).landed for seed in range(20)] == [0] * 20


def test_numeric_controls_end_within_two_parts_in_ten_thousand():
    generator = np.random.default_rng(5)
    population = synthetic.draw_population(275_000, generator).sample(33_750, random_state=1).sort_index()
    census = synthetic.take_census(population, generator, 27_000)
    controls = build_controls(synthetic.with_size(census), synthetic.true_controls(population, census))
    assert controls.is_count.sum() > 900
    assert (~controls.is_count).sum() == 20
    weights = calibrate(np.ones(len(census)), controls).weights
    for seed in range(3):
        misses = controls.achieved(round_balanced(weights, controls, seed=seed).weights) / controls.totals - 1
        assert not misses[controls.is_count].any()
        assert np.abs(misses).max() < 0.0002


def test_rounding_refuses_exactly_when_enumeration_finds_no_integer_solution():
    outcomes = set()
    for seed in range(60):
        generator = np.random.default_rng(seed)
        homes = np.repeat(np.arange(6), generator.choice([2, 2, 3, 4], 6))
        records = pd.DataFrame({"a": generator.integers(2, size=len(homes)).astype(str)})
        table = margins(records, generator.uniform(2, 4, 6)[homes], ["a"]).round()
        controls = build_controls(records, table)
        weights = calibrate(np.full(len(homes), 3.0), controls, same_weight=homes).weights.round(9)
        choices = (
            np.where(np.array(ups)[homes], np.ceil(weights), np.floor(weights)) for ups in product([0, 1], repeat=6)
        )
        exists = any((controls.achieved(choice) == controls.totals).all() for choice in choices)
        outcomes.add(exists)
        if exists:
            rounded = round_balanced(weights, controls, same_weight=homes).weights
            assert (controls.achieved(rounded) == controls.totals).all()
            assert pd.Series(rounded).groupby(homes).nunique().max() == 1
        else:
            with pytest.raises(MethodError, match=r"No integer weights can(.|\n)*a = "):
                round_balanced(weights, controls, same_weight=homes)
    assert outcomes == {True, False}


def test_without_controls_the_strata_and_the_whole_are_kept_within_one():
    generator = np.random.default_rng(0)
    weights, strata = generator.uniform(0.2, 9, 500), generator.integers(20, size=500)
    for seed in range(10):
        moved = round_balanced(weights, strata=strata, seed=seed).weights - weights
        assert np.abs(np.bincount(strata, moved)).max() < 1
        assert abs(moved.sum()) < 1


def test_a_numeric_tolerance_is_enforced():
    records = pd.DataFrame({"y": np.random.default_rng(1).lognormal(3, 1, 60)})
    weights = np.full(60, 2.5)
    table = pd.DataFrame({"variable": [None, "y"], "total": [150, 2.5 * records["y"].sum()], "tolerance": [0, 0.5]})
    controls = build_controls(records, table)
    for seed in range(10):
        assert (
            np.abs(controls.achieved(round_balanced(weights, controls, seed=seed).weights) - controls.totals)
            <= [0, 0.5]
        ).all()


def test_independent_rounding_is_unbiased_and_follows_the_id():
    weights, ids = np.linspace(0.1, 7.9, 50), np.array([f"F{number}" for number in range(50)])
    draws = np.array([round_independently(weights, ids=ids, seed=seed).weights for seed in range(1000)])
    assert np.abs(standard_scores(weights, draws)).max() < 4
    assert (round_independently(weights[::-1], ids=ids[::-1], seed=7).weights[::-1] == draws[7]).all()


def test_the_hash_of_an_id_is_fnv_then_splitmix():
    def mix(key):
        key = (key + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            key = (key ^ key >> shift) * factor % 2**64
        return key ^ key >> 31

    expected = mix(2027)
    for byte in "Fé01".encode():
        expected = (expected ^ byte) * 0x100000001B3 % 2**64
    assert record_keys(["x", "Fé01"], 2027)[1] == mix(expected)


def test_balancing_on_a_table_keeps_the_controls_and_the_expectations_and_spares_the_cells():
    generator = np.random.default_rng(0)
    records = pd.DataFrame(
        {"region": np.arange(900) % 2, "town": np.arange(900) // 150, "y": generator.gamma(2, 9, 900)}
    )
    controls = methods.build_controls(records, pd.DataFrame({"region": [0, 1], "total": [590, 610]}))
    weights = methods.calibrate(generator.uniform(1.1, 1.6, 900), controls).weights
    totals = methods.table_totals(records, weights, by=["town"], statistics=["count", "total(y)"])
    draws = np.array(
        [methods.round_balanced(weights, controls, seed=seed, balance=totals).weights for seed in range(200)]
    )
    assert (draws @ controls.matrix == controls.totals).all()
    by_chance = weights % 1 * (1 - weights % 1)
    scores = (draws.mean(axis=0) - weights) / np.sqrt(by_chance / 200)
    assert scores.std() == pytest.approx(1, abs=0.1)
    for cells, values in totals:
        misses = np.array([np.bincount(cells, (draw - weights) * values) for draw in draws])
        assert (misses**2).mean() < 0.05 * np.bincount(cells, by_chance * values**2).mean()
