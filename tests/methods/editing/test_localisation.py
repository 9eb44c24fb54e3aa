"""The fewest changes, against trying every value of every set of fields."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from benchmarks.editing import tangled
from crossfoot import DataError, SpecError, methods

NUMBERS, LEVELS, MOST = ["a", "b", "c", "d"], {"g": ["x", "y", "z"], "h": ["p", "q"]}, 5
EVERY = pd.DataFrame(product(*[range(MOST + 1)] * 4, *LEVELS.values()), columns=[*NUMBERS, *LEVELS])
LIMITS = dict.fromkeys(NUMBERS, (0, MOST))


def random_rules(generator):
    """Sums, multiples, conditions on either kind of variable, and holes in a range."""

    def test():
        a, b, c = generator.permutation(NUMBERS)[:3]
        name, k = generator.choice(list(LEVELS)), generator.integers(1, MOST)
        forms = [f"{a} + {b} == {c}", f"{a} <= {b} + {k - 2}", f"2 * {a} >= {b} + {k}", f"{a} != {k}", f"{a} > {k}"]
        level = generator.choice(LEVELS[name])
        return generator.choice([*forms, f"abs({a} - {b}) <= 2", f"{name} == '{level}'", f"{name} != '{level}'"])

    while True:
        rules = {str(n): " or ".join(test() for _ in range(generator.integers(1, 4))) for n in range(6)}
        if 40 < len(sound := EVERY[passes(EVERY, rules)]) < len(EVERY) / 2:
            return rules, sound


def passes(frame, rules):
    return np.all([frame.eval(rule, engine="python") for rule in rules.values()], axis=0)


@pytest.mark.parametrize("seed", range(25))
def test_mending_changes_as_little_as_enumeration_finds(seed):
    generator = np.random.default_rng(seed)
    rules, sound = random_rules(generator)
    costs = dict(zip(EVERY, generator.choice([1, 1, 1.5, 2], 6), strict=True))
    faulty = EVERY.sample(120, random_state=generator).mask(generator.random((120, 6)) < 0.15)
    records = pd.concat([faulty, sound.sample(40, random_state=generator)], ignore_index=True)
    records = records.astype({name: pd.CategoricalDtype(levels) for name, levels in LEVELS.items()})
    found = methods.impute(
        records, [{"variables": list(EVERY)}], rules=rules, limits=LIMITS, reliability=costs, max_changes=6, seed=seed
    ).records

    def cost_of(one, others):
        return sum(costs[name] * (pd.notna(one[name]) & (others[name] != one[name])) for name in EVERY)

    assert passes(found, rules).all()
    assert found.notna().all(axis=None)
    paid = [cost_of(one, found.iloc[row]) for row, one in records.iterrows()]
    assert paid == [cost_of(one, sound).min() for _, one in records.iterrows()]


def test_dense_linear_rules_agree_with_linear_programs():
    generator = np.random.default_rng(1)
    matrix = generator.integers(-3, 4, (14, 7)) * (generator.random((14, 7)) < 0.6)
    limits, names = matrix.sum(axis=1) * 10**5 + 2 * 10**5, list("abcdefg")
    rules = {
        str(n): " + ".join(f"{k} * {name}" for k, name in zip(row, names, strict=True)) + f" <= {limits[n]}"
        for n, row in enumerate(matrix)
    }
    records = pd.DataFrame(generator.integers(0, 250_000, (25, 7)), columns=names)
    found = methods.localise(records, rules, max_changes=7)[names].sum(axis=1)
    for values, count in zip(records.to_numpy(), found, strict=True):
        sizes = [
            sum(free)
            for free in product((0, 1), repeat=7)
            if count - 1 <= sum(free) <= count
            and linprog(
                np.zeros(7),
                matrix,
                limits,
                bounds=[(None, None) if f else (v, v) for f, v in zip(free, values, strict=True)],
            ).success
        ]
        assert min(sizes) == count


def test_forty_rules_over_thirty_variables_finish_and_change_no_more_than_was_wrong():
    generator = np.random.default_rng(2)
    truth, rules = tangled(600, generator)
    faults = generator.choice([1, np.nan, 10], truth.shape, p=[0.95, 0.03, 0.02])
    limits = dict.fromkeys(truth, (0, None))
    found = methods.impute(truth * faults, [{"variables": list(truth)}], rules=rules, limits=limits).records
    assert len(rules) == 40
    assert passes(found, rules).all()
    assert (((found != truth * faults) & ~np.isnan(faults)).sum(axis=1) <= (faults == 10).sum(axis=1)).all()


def test_too_many_linked_variables_are_refused_at_once():
    records = pd.DataFrame(np.ones((1, 65)), columns=[f"x{n}" for n in range(65)])
    with pytest.raises(SpecError, match="200 rules and 64 variables"):
        methods.localise(records, {str(n): f"x{n} <= x{n + 1}" for n in range(64)})


def test_a_gap_does_not_hide_a_contradiction():
    records = pd.DataFrame({"a": [np.nan], "b": [9], "c": [4]})
    found = methods.localise(records, {"sum": "a + b == c"}, limits={"a": (0, None)}, reliability={"c": 2})
    assert found.iloc[0].to_dict() == {"a": True, "b": True, "c": False}


def test_of_equally_cheap_fields_the_implausible_one_is_blamed():
    generator = np.random.default_rng(0)
    records = pd.DataFrame({"a": generator.integers(50, 150, 600), "b": generator.integers(50, 150, 600)})
    records["c"] = records["a"] + records["b"]
    records.loc[:49, "a"] *= 1000
    records.loc[50:99, "c"] *= 1000
    found = methods.localise(records, {"sum": "a + b == c"}, limits=dict.fromkeys("abc", (0, None)))
    assert found["a"][:50].all()
    assert found["c"][50:100].all()


@pytest.mark.parametrize(
    ("rules", "options", "error", "words"),
    [
        ({"one": "a > b", "two": "b > a"}, {}, SpecError, "No record could meet"),
        ({"one": "a == 1 and b == 1"}, {"max_changes": 1}, DataError, "max_changes"),
        ({"one": "a == 1"}, {"reliability": {"a": np.inf}}, DataError, "may not be changed"),
        ({"one": "a + b"}, {}, SpecError, "not a rule"),
        ({"one": "__import__('os')"}, {}, SpecError, "not a rule"),
        ({"one": "g == 'nrth'"}, {}, SpecError, "one of its levels"),
    ],
)
def test_refusals(rules, options, error, words):
    with pytest.raises(error, match=words):
        methods.localise(pd.DataFrame({"a": [5], "b": [7], "g": ["north"]}), rules, **options)
