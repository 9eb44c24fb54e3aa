import numpy as np
import pandas as pd
import pytest

from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.disclosure.sensitivity import Rules, assess
from crossfoot.methods.disclosure.standard_errors import coarsened


def assessed(levels, values=None, weights=1, groups=None, **rules):
    records, everyone = pd.DataFrame({"a": list(levels)}), np.ones(len(levels), dtype=bool)
    placement = lay_out(records, ["a"], {}, everyone).place(records, everyone)
    amounts = everyone * 1.0 if values is None else np.array(values, dtype=float)
    return assess(placement, amounts, everyone * weights, groups, Rules(**rules), is_count=values is None)


@pytest.mark.parametrize(
    ("options", "protection"),
    [
        ({"p_percent": 10}, 4),  # 10% of 100, less the 6 that the second largest does not know
        ({"p_percent": 6}, 0),
        ({"p_percent": 10, "weights": np.array([1, 1, 2, 1])}, 0),
        ({"p_percent": 10, "weights": np.array([1, 1, 0, 1])}, 8),
        ({"p_percent": 10, "groups": np.array([0, 1, 1, 2])}, 8),
        ({"dominance": [[2, 85]]}, 150 / 0.85 - 156),
        ({"dominance": [[1, 70]]}, 0),
        ({"dominance": [[1, 50], [2, 85]]}, 44),
    ],
)
def test_the_magnitude_rules(options, protection):
    found = assessed("xxxx", [100, 50, 4, 2], min_contributors=1, **options)
    assert found.protection.tolist() == pytest.approx([protection] * 2)
    assert found.sensitive.tolist() == [protection > 0] * 2


def test_a_group_is_one_contributor():
    assert assessed("xxxyyy").sensitive.tolist() == [False] * 3
    assert assessed("xxxyyy", groups=np.array([0, 0, 1, 1, 2, 3])).sensitive.tolist() == [True, False, False]


def test_zeros_cover_nobody_but_a_cell_of_them_is_no_secret():
    assert assessed("xxxxyyy", [0, 0, 0, 777, 0, 0, 0]).sensitive.tolist() == [True, False, True]


def test_a_standard_error_keeps_the_digits_that_leave_enough_doubt():
    found = coarsened(np.full(3, 123.04), np.array([1e-4, 2e-2, 0.5]))
    np.testing.assert_array_equal(found, [123, 120, np.nan])
