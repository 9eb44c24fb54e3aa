import numpy as np
import pandas as pd
import pytest

from crossfoot import CrossfootError, methods

GRID = np.array([[4, 3, 0, 0], [2, 0, 1, 5], [1, 2, 6, 3]])
BY_ROW, BY_COLUMN = np.indices(GRID.shape)[0], np.indices(GRID.shape)[1] % 2


def field(units, selected, parts, without=(), **options):
    row, column = np.indices(GRID.shape).reshape(2, -1) + 1
    cells = pd.DataFrame({"row": row, "column": column, "y": GRID.ravel(), "unit": units.ravel()})
    cells.loc[cells["unit"] == selected, "part"] = pd.array(list(parts), dtype="str")
    design = {"row": "row", "column": "column", "y": "y", "threshold": 2, "primary_unit": "unit", "subsample": "part"}
    found = methods.adaptive_cluster(
        cells.drop(list(without)), selected=selected, primary_units=units.max() + 1, **design | options
    )
    return found.set_index(["method", "quantity"])


@pytest.mark.parametrize(
    ("units", "selected", "parts", "mean", "split", "pairs"),
    [
        (BY_ROW, 0, "aabb", 1.125, 0.8438, 0),
        (BY_ROW, 0, "abab", 1.125, 0, 0.4219),
        (BY_ROW, 1, "aabb", 3.375, 0.8438, 2.8854),
        (BY_ROW, 1, "abab", 3.375, 0.2604, 3.1771),
        (BY_ROW, 1, "abba", 3.375, 5.5104, 0.5521),
        (BY_ROW, 2, "aabb", 2.25, 0.0417, 0.1157),
        (BY_COLUMN, 0, "aaabbb", 2.4167, 0.4201, None),
        (BY_COLUMN, 0, "ababba", 2.4167, 1.5313, None),  # misprinted as 0.1531
        (BY_COLUMN, 0, "aabccb", 2.4167, 0.9175, 0.5295),  # misprinted once as 0.5265
        (BY_COLUMN, 1, "aabbcc", 2.0833, 0.0035, 0.3800),
    ],
)
def test_rows_of_netharns_tables(units, selected, parts, mean, split, pairs):
    found = field(units, selected, parts)
    assert found.loc[("split", "mean"), "estimate"] == pytest.approx(mean, abs=1e-4)
    assert found.loc[("split", "total"), "estimate"] == pytest.approx(12 * mean, abs=1e-3)
    expected = {"split": split} | ({} if pairs is None else {"pairs": pairs})
    assert (found.xs("mean", level=1)["se"] ** 2).to_dict() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("units", "parts", "figures"),
    [
        (BY_ROW, 2, [[0.84375, 0.8426, 2.8302], [0.84375, 0.8673, 1.3729]]),
        (BY_COLUMN, 2, [[0.02778, 0.4774, 0.3233]]),
        (BY_COLUMN, 3, [[0.02778, 0.4747, 0.3105], [0.02778, 0.4719, 0.2629]]),
    ],
)
def test_netharns_summaries_with_the_misprinted_mses_corrected(units, parts, figures):
    found = methods.evaluate_adaptive_cluster(GRID, units, threshold=2, subsamples=parts)
    assert found[["true_variance", "expected_variance", "mse"]].to_numpy() == pytest.approx(np.array(figures), abs=1e-4)
    assert found["expected_mean"].tolist() == pytest.approx([2.25] * len(figures))
    simulated = methods.evaluate_adaptive_cluster(GRID, units, threshold=2, subsamples=parts, draws=20_000)
    assert simulated["expected_variance"].to_numpy() == pytest.approx(found["expected_variance"], rel=0.03)


def test_the_papers_coverage_leaves_out_intervals_of_no_width():
    found = methods.evaluate_adaptive_cluster(GRID, BY_ROW, threshold=2, subsamples=2)
    assert (found["coverage"] / (1 - found["zero_variance"])).tolist() == pytest.approx([0.8571, 1], abs=1e-4)


def test_only_the_cells_that_the_design_visits_are_needed():
    assert field(BY_ROW, 0, "aabb", without=[6, 7, 9, 10, 11]).equals(field(BY_ROW, 0, "aabb"))
    assert field(BY_ROW, 1, "aabb", subsample=None, subsamples=2).iloc[0]["se"] ** 2 == pytest.approx(5.5104, abs=1e-4)


@pytest.mark.parametrize(
    ("parts", "options", "words"),
    [
        ("aabb", {"without": [8]}, "lacks the cell at row 3, column 1"),
        ("aabb", {"without": range(8, 12), "rows": 3}, "lacks the cell at row 3, column 1"),
        ("aaab", {}, "sizes are 3, 1"),
        ("aabb", {"subsample": None, "subsamples": 3}, "4 cells do not split evenly into 3"),
        ("aabb", {"without": [3], "rows": 3, "columns": 4}, "do not fill a grid"),
    ],
)
def test_refusals_name_the_cell(parts, options, words):
    with pytest.raises(CrossfootError, match=words):
        field(BY_ROW, 0, parts, **options)
