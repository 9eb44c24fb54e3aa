"""What joining files leaves between their records is never counted as a record without a word."""

import pytest

from crossfoot.errors import DataError
from crossfoot.readers import open_file
from crossfoot.schemas.sections import File

pytestmark = pytest.mark.every_case
PLACES = pytest.mark.parametrize("row", [15, 95], ids=["early", "late"])


def read(folder, lines, chosen=(0, 1), **options):
    path = folder / "farms.txt"
    path.write_bytes("\n".join(lines).encode())
    opened = open_file(path, path.name, File(path=["x"], **options), expected=[], scratch=folder, folder=folder)
    return [list(row.values())[1:] for batch in opened.batches(chosen) for row in batch.to_pylist()], opened.warnings


def with_line(line, row, header="id,région,note"):
    lines = [header, *["1,x,y"] * 100]
    return [*lines[:row], line, *lines[row:]]


@PLACES
@pytest.mark.parametrize(
    "again",
    [
        '"id","région","note"',
        " id, région, note ",
        "\ufeffid,région,note",
        '\ufeff"id","région","note"',
        "ID,RÉGION,NOTE",
        "note,id,région",
    ],
)
def test_a_repeated_header_is_refused_however_it_is_written(tmp_path, row, again):
    with pytest.raises(DataError, match=f"row {row + 1}: the header again"):
        read(tmp_path, with_line(again, row))


@PLACES
def test_a_header_with_a_new_name_draws_a_warning(tmp_path, row):
    rows, (warning,) = read(tmp_path, with_line("id,région,remark", row))
    assert len(rows) == 101
    assert f"row {row + 1}: read as data, though it looks like a second header" in warning


@PLACES
@pytest.mark.parametrize(
    ("header", "line"), [("id,apples,pears", "7,apples,pears"), ("a,b,c", "B,A,C"), ("1,2,3", "2,1,3")]
)
def test_answers_that_are_also_names_of_columns_are_a_record(tmp_path, row, header, line):
    rows, warnings = read(tmp_path, with_line(line, row, header))
    assert (len(rows), warnings) == (101, [])


@PLACES
@pytest.mark.parametrize("blank", ["\ufeff,,", "\u200b,,", '\ufeff"","",""', "\ufeff"])
def test_a_row_of_invisible_marks_is_blank(tmp_path, row, blank):
    assert read(tmp_path, with_line(blank, row)) == ([["1", "x"]] * 100, [])


@PLACES
def test_a_byte_order_mark_does_not_keep_the_quotes_on_a_value(tmp_path, row):
    assert read(tmp_path, with_line('\ufeff"1","x","y"', row)) == ([["1", "x"]] * 101, [])


def test_a_byte_order_mark_does_not_shift_fixed_columns(tmp_path):
    rows, _ = read(tmp_path, ["\ufeff1234", "\ufeff5678", "\u200b", "9012"], positions={"a": [1, 2], "b": [3, 4]})
    assert rows == [["12", "34"], ["56", "78"], ["90", "12"]]


def test_a_repeated_header_is_refused_among_fixed_columns(tmp_path):
    with pytest.raises(DataError, match="row 3: the header again"):
        read(tmp_path, ["a b ", "1234", "\ufeffa b ", "5678"], positions={"a": [1, 2], "b": [3, 4]}, header_row=1)
