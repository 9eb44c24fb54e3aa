import duckdb
import numpy as np
import pandas as pd
import pytest

from crossfoot.schemas.rules import holds, is_plain
from crossfoot.schemas.variables import Variable
from crossfoot.sql.expressions import Inspector

VARIABLES = {"a": Variable(type="integer"), "b": Variable(type="number"), "c": Variable(type="category")}


def term_of(rule):
    with Inspector({"a": "BIGINT", "b": "DOUBLE", "c": "VARCHAR"}) as inspector:
        return inspector.inspect(rule, is_condition=True).term


@pytest.mark.parametrize(
    "rule",
    [
        "a + b <= 2 * a - 1",
        "b = 0.3 OR -a > b",
        "NOT (c = 'x' AND a > 1)",
        "c NOT IN ('x', 'y') OR b BETWEEN 0.1 AND a",
        "a IS NOT NULL OR (c IS NULL AND b <> 0)",
    ],
)
def test_pandera_reads_a_plain_rule_as_sql_does(rule):
    generator = np.random.default_rng(0)
    choices = {"a": [0, 1, 3, np.nan], "b": [0, 0.1, 0.3, 2, np.nan], "c": ["x", "y", "z", None]}
    frame = pd.DataFrame({name: generator.choice(values, 500) for name, values in choices.items()})
    assert is_plain(term_of(rule), VARIABLES)
    in_sql = duckdb.connect().from_df(frame).select(f"coalesce({rule}, true)").fetchall()
    assert holds(term_of(rule), frame).tolist() == [met for (met,) in in_sql]


@pytest.mark.parametrize("rule", ["a * 0.1 = 0.3", "b / a > 1", "c < 'y'", "length(c) = 1", "c = 1"])
def test_any_other_is_left_to_sql(rule):
    assert not is_plain(term_of(rule), VARIABLES)
