"""Work on pieces of the records, in several threads, gives what work on all of them at once does."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from crossfoot import synthetic
from crossfoot.methods import arrays, repeats, tallies
from crossfoot.methods.rounding import flight, ordering
from crossfoot.release.checks import weights as weight_checks
from crossfoot.sql import warehouse
from crossfoot.tasks.calibrate import work as calibrate
from tests.projects import SCHOOLS, Project


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink():
        for module, name in ((arrays, "PIECE"), (flight, "PIECE"), (warehouse, "_BATCH"), (warehouse, "_MANY")):
            monkeypatch.setattr(module, name, 13)
        monkeypatch.setattr(weight_checks, "_AT_ONCE", 150)

    return shrink


@pytest.mark.parametrize("size", [3, 300], ids=["dense", "sparse"])
def test_tallies_are_the_matrix_products(small_pieces, size):
    small_pieces()
    generator = np.random.default_rng(size)
    matrix = sparse.random_array((500, 7), density=0.3, format="csr", rng=generator)
    groups, others, weights = (
        generator.integers(-1, size, 500),
        generator.integers(5, size=500),
        generator.normal(size=500),
    )
    marks, dense = groups[:, None] == np.arange(size), matrix.toarray()
    assert np.allclose(tallies.columns_by_group(matrix, groups, size, weights).toarray(), dense.T * weights @ marks)
    assert np.allclose(tallies.cross_products(matrix, matrix, weights, weights).toarray(), dense.T * weights**2 @ dense)
    by_both = (others == np.arange(5)[:, None]) * weights @ marks
    assert np.allclose(tallies.by_groups(others, groups, (5, size), weights).toarray(), by_both)


@pytest.mark.parametrize("is_even", [False, True], ids=["rows of any length", "rows of one length"])
def test_a_matrix_with_few_distinct_rows_gives_what_any_other_does(small_pieces, is_even):
    small_pieces()
    generator = np.random.default_rng(1)
    rows = sparse.csr_array(generator.choice([0, 1, 2.5], (20, 7), p=[0.6, 0.35, 0.05]))
    if is_even:
        rows = sparse.csr_array(generator.permuted(np.tile([0, 0, 0, 0, 1, 1, 2.5], (20, 1)), axis=1))
    kinds = arrays.group_codes(generator.integers(20, size=500))
    plain, noted = rows[kinds], repeats.repeated(rows, kinds)
    groups, weights = generator.integers(-1, 4, 500), generator.normal(size=500)
    assert (noted != plain).nnz == 0
    assert repeats.repeats_of(noted).rows.shape[0] <= 20
    assert repeats.repeats_of(noted[:50]) is repeats.repeats_of(2 * noted) is None
    dense, among = plain.toarray(), np.arange(7) < 3
    by_group = dense.T * weights @ (groups[:, None] == np.arange(4))
    assert np.allclose(tallies.columns_by_group(noted, groups, 4, weights).toarray(), by_group)
    assert np.allclose(tallies.cross_products(noted, noted, weights).toarray(), dense.T * weights @ dense)
    assert (repeats.rows_of(noted, np.array([7, 3, 7])).toarray() == dense[[7, 3, 7]]).all()
    numbers = {}
    expected = [numbers.setdefault(tuple(row), len(numbers)) for row in dense[:, among]]
    assert [repeats.distinct_rows(one, among=among).tolist() for one in (plain, noted)] == [expected] * 2


@pytest.mark.parametrize("seed", range(40))
def test_groups_are_numbered_in_order_of_first_appearance(small_pieces, seed):
    small_pieces()
    generator = np.random.default_rng(seed)
    count = int(generator.choice([0, 1, 30, 400]))
    makers = [
        lambda: generator.integers(-128, 128, count).astype(np.int8),
        lambda: generator.integers(-1, 3, count),
        lambda: generator.integers(3, size=count) + (2**63 - 3),
        lambda: generator.integers(3, size=count) + -(2**63),
        lambda: generator.integers(-2, 2, count) * 2**61,
        lambda: generator.random(count) < 0.5,
        lambda: generator.choice([0.5, 1, np.nan], count),
        lambda: pd.Series(generator.choice(["a", "b", None], count), dtype="category"),
        lambda: pd.Series(generator.choice(["a", "b", "c"], count)),
    ]
    columns = [makers[place]() for place in generator.integers(len(makers), size=generator.integers(1, 6))]
    numbers = {}
    expected = [numbers.setdefault(str(row), len(numbers)) for row in zip(*columns, strict=True)]
    codes = arrays.group_codes(*columns)
    assert codes.tolist() == expected
    assert arrays.first_members(codes).tolist() == [expected.index(code) for code in range(len(numbers))]


@pytest.mark.parametrize("mask", [0, 1, 0xF0F00000000000F1, 2**54 - 1, 2**64 - 2**10, 2**55 - 1, 2**64 - 1])
def test_the_quick_order_is_the_stable_one(small_pieces, mask):
    small_pieces()
    keys = arrays.scramble(np.arange(1000, dtype=np.uint64) % 300) & np.uint64(mask)
    assert ordering.stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()


@pytest.mark.parametrize("survey", ["demo", "schools"])
def test_a_release_does_not_depend_on_the_size_of_the_pieces(tmp_path, small_pieces, survey):
    project = Project(tmp_path)
    if survey == "demo":
        text = synthetic.write_demo(tmp_path, synthetic.FEWEST_RECORDS).spec.read_text()
        project.write(
            "survey.toml", text.partition('[[tables]]\nname = "land-use"')[0].replace('balance = "tables"', "")
        )
    else:
        project.spec = SCHOOLS / "survey.toml"
    project.publish("--out", tmp_path / "whole")
    small_pieces()
    project.publish("--out", tmp_path / "pieces")
    whole, pieces = (tmp_path / name / "releases/0001/internal" for name in ("whole", "pieces"))
    assert (whole / "weights.parquet").read_bytes() == (pieces / "weights.parquet").read_bytes()
    for table in (whole / "tables").iterdir():
        one, other = pd.read_csv(table), pd.read_csv(pieces / "tables" / table.name)
        assert one["estimate"].equals(other["estimate"])
        pd.testing.assert_frame_equal(one, other, rtol=1e-7)


@pytest.mark.parametrize("size", [3, 300], ids=["by piece", "in place"])
def test_sums_in_groups_leave_out_the_records_of_none(small_pieces, size):
    small_pieces()
    generator = np.random.default_rng(size)
    groups, values = generator.integers(-1, size, 500).astype(np.int16), generator.normal(size=500)
    wanted = [values[groups == group].sum() for group in range(size)]
    assert np.allclose(arrays.sums_of_products(groups, size, values, 2.0), 2 * np.array(wanted))
    assert arrays.sums_of_products(groups, size).sum() == (groups >= 0).sum()


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_the_reported_median_is_numpys(count):
    values = np.random.default_rng(count).random(count)
    assert calibrate._median(values) == np.median(values)
