from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from crossfoot.methods.arrays import indicator
from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.cells.linking import link
from crossfoot.methods.disclosure.intrusion import exposed
from crossfoot.methods.disclosure.sensitivity import assess
from crossfoot.methods.disclosure.suppression import suppress
from crossfoot.methods.disclosure.systems import System

NO_RULES = {"min_contributors": 1, "p_percent": None, "dominance": None}


def assessed(records, by, magnitudes=None, weights=1, groups=None, **rules):
    everyone = np.ones(len(records), dtype=bool)
    layout = lay_out(records, by, {}, everyone)
    return layout, assess(
        layout.place(records, everyone), everyone, everyone * weights, magnitudes, groups, **NO_RULES | rules
    )


@pytest.mark.parametrize(
    ("options", "protection"),
    [
        ({"p_percent": 10}, 4),  # 10% of 100, less the 6 that the second largest does not know
        ({"p_percent": 6}, 0),
        ({"p_percent": 10, "weights": np.array([1, 1, 2, 1])}, 0),
        ({"p_percent": 10, "weights": np.array([1, 1, 0, 1])}, 8),
        ({"p_percent": 10, "groups": np.array([0, 1, 1, 2])}, 8),
        ({"dominance": [2, 85]}, 150 / 0.85 - 156),
        ({"dominance": [1, 70]}, 0),
    ],
)
def test_the_magnitude_rules(options, protection):
    _, found = assessed(pd.DataFrame({"a": ["x"] * 4}), ["a"], np.array([100.0, 50, 4, 2]), **options)
    assert found.protection.tolist() == pytest.approx([protection] * 2)
    assert found.sensitive.tolist() == [protection > 0] * 2


def test_a_group_is_one_contributor():
    records = pd.DataFrame({"a": list("xxxyyy")})
    assert assessed(records, ["a"], min_contributors=3)[1].sensitive.tolist() == [False] * 3
    assert assessed(records, ["a"], groups=np.array([0, 0, 1, 1, 2, 3]), min_contributors=3)[1].sensitive.tolist() == [
        True,
        False,
        False,
    ]


def random_system(seed, magnitudes):
    generator = np.random.default_rng(seed)
    records = pd.DataFrame({name: generator.geometric(0.45, 70).clip(max=4).astype(str) for name in "abc"})
    values = generator.lognormal(3, 2, 70).round() if magnitudes else None
    tables = [
        assessed(records, by, values, min_contributors=3, p_percent=15) for by in (["a", "b"], ["b", "c"], ["a", "c"])
    ]
    links = link([layout.frame() for layout, _ in tables], {}, {})
    cells = pd.concat([pd.DataFrame(vars(found)) for _, found in tables]).groupby(links.cells).first()
    room = np.maximum(cells["values"] - (not magnitudes), 0).to_numpy()
    columns = cells["values"], room, cells["contributors"] > 0, cells["sensitive"], cells["protection"]
    return System(links.sums @ indicator(links.cells), *map(np.asarray, columns), np.ones(len(cells), dtype=bool))


def exposed_by_plain_programs(system, hidden):
    """From the published values: the least and the greatest that each sensitive cell could be."""
    sums = system.sums.toarray()
    known, floors = -sums[:, ~hidden] @ system.values[~hidden], (system.values - system.room)[hidden]
    result = system.sensitive & ~hidden
    for cell in np.flatnonzero(system.sensitive & hidden):
        goal = (np.flatnonzero(hidden) == cell) * 1.0
        low, high = (
            linprog(sign * goal, A_eq=sums[:, hidden], b_eq=known, bounds=[(floor, 1e9) for floor in floors]).fun * sign
            for sign in (1, -1)
        )
        value, level = system.values[cell], system.protection[cell] - 1e-4
        result[cell] = high - low < 0.999 or high < value + level or low > value - min(level, system.room[cell] - 1e-4)
    return result


@pytest.mark.parametrize("magnitudes", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_patterns_are_safe_and_the_audit_agrees_with_plain_programs(seed, magnitudes):
    system = random_system(seed, magnitudes)
    assert not (system.sums @ system.values).any()
    hidden = suppress(system, system.sensitive)
    assert not (hidden & ~system.occupied).any()
    assert not exposed_by_plain_programs(system, hidden).any()
    covers = np.flatnonzero(hidden & ~system.sensitive)
    for pattern in (hidden, system.sensitive, *(hidden & (np.arange(len(hidden)) != cover) for cover in covers[:2])):
        found = exposed(system.sums, pattern, system.room, system.sensitive, system.protection)
        assert found.tolist() == exposed_by_plain_programs(system, pattern).tolist()


def test_two_hidden_counts_that_add_to_two_are_not_safe_and_the_least_is_hidden():
    records = pd.DataFrame({"a": ["x", "y"] + ["z"] * 5 + ["zz"] * 9})
    layout, found = assessed(records, ["a"], min_contributors=3)
    system = System(
        link([layout.frame()], {}, {}).sums,
        found.values,
        found.values - 1,
        found.values > 0,
        found.sensitive,
        found.protection,
        found.values > 0,
    )
    assert exposed(system.sums, system.sensitive, system.room, system.sensitive, system.protection).tolist() == [
        True,
        True,
        False,
        False,
        False,
    ]
    assert suppress(system, system.sensitive).tolist() == [True, True, True, False, False]
    assert all(exposed_by_plain_programs(system, np.isin(range(5), pair)).any() for pair in combinations(range(5), 2))
