"""What joining files leaves between their records is never counted as a record without a word."""

import pytest

from crossfoot.errors import DataError
from crossfoot.readers import open_file
from crossfoot.schemas.sections import File

pytestmark = pytest.mark.every_case
PLACES = pytest.mark.parametrize("row", [15, 95], ids=["early", "late"])


def read(folder, lines, chosen=(0, 1), expected=(), **options):
    path = folder / "farms.txt"
    path.write_bytes("\n".join(lines).encode())
    opened = open_file(path, path.name, File(path=["x"], **options), expected=expected, scratch=folder, folder=folder)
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
        "'id','région','note'",
        "\x1aid,région,note",
        "région,id,remark",
        "id,remark,région",
    ],
)
def test_a_repeated_header_is_refused_however_it_is_written(tmp_path, row, again):
    with pytest.raises(DataError, match=f"row {row + 1}: the header again"):
        read(tmp_path, with_line(again, row))


@PLACES
@pytest.mark.parametrize("first", ["1", "F1"])
@pytest.mark.parametrize("again", ["id,région,remark", "id,area,note", "key,région,note"])
def test_a_header_with_a_new_name_draws_a_warning(tmp_path, row, first, again):
    rows, (warning,) = read(tmp_path, [line.replace("1", first) for line in with_line(again, row)])
    assert len(rows) == 101
    assert f"row {row + 1}: read as data, though it looks like a second header" in warning


@PLACES
def test_a_wide_header_with_a_new_name_is_refused(tmp_path, row):
    lines = ["id,région,note,age", *["1,x,y,z"] * 100]
    lines.insert(row, "id,area,note,age")
    with pytest.raises(DataError, match=f"row {row + 1}: the header again"):
        read(tmp_path, lines)


@PLACES
@pytest.mark.parametrize(
    ("header", "line"), [("id,apples,pears", "7,apples,pears"), ("a,b,c", "B,A,C"), ("1,2,3", "2,1,3")]
)
def test_answers_that_are_also_names_of_columns_are_a_record(tmp_path, row, header, line):
    rows, warnings = read(tmp_path, with_line(line, row, header))
    assert (len(rows), warnings) == (101, [])


@PLACES
def test_a_record_with_every_box_ticked_is_kept(tmp_path, row):
    lines = ["car,bus,bike", *["Car,,", ",Bus,", ",,Bike", "Car,Bus,"] * 25]
    rows, (warning,) = read(tmp_path, [*lines[:row], "Car,Bus,Bike", *lines[row:]], first_row=2)
    assert (len(rows), f"row {row + 1}: read as data" in warning) == (101, True)


def test_the_only_record_to_tick_a_box_is_kept(tmp_path):
    lines = ["id,Car,Bus,Bike,main", *["R1,,,,Walk", "R2,Car,Bus,,Car"] * 10, "R3,Car,Bus,Bike,Bike", "R4,,,,Walk"]
    rows, (warning,) = read(tmp_path, lines)
    assert (len(rows), "rename those columns" in warning) == (22, True)
    rows, warnings = read(tmp_path, ["id,by_car,by_bus,by_bike,main", *lines[1:]])
    assert (len(rows), warnings) == (22, [])


def test_ticked_boxes_beside_a_number_are_not_more_of_the_header(tmp_path):
    rows, warnings = read(tmp_path, ["id,Car,Bus,age", *["1,Car,Bus,30", "2,,Bus,40", "3,Car,,22"] * 3])
    assert (len(rows), warnings) == (9, [])


SECOND_PART = ["id,region,sales", *["7,North,5"] * 20]


@pytest.mark.parametrize(
    "first",
    [["id,region,turnover", "1,South,2"], ["id,region", "1,South"], ["id;region;sales", "1;South;2,5"]],
    ids=["renamed", "narrower", "semicolons"],
)
def test_a_first_part_is_not_taken_for_a_title(tmp_path, first):
    with pytest.raises(DataError, match="a header in row 1 and another in row 3"):
        read(tmp_path, [*first, *SECOND_PART], expected=["id", "region", "sales"])
    assert read(tmp_path, [*first, *SECOND_PART], header_row=3) == ([["7", "North"]] * 20, [])


def test_a_narrow_first_part_is_not_taken_for_a_title(tmp_path):
    wide = ["id,region,sales,a,b,c,d,e", *["7,North,5,,,,,"] * 20]
    with pytest.raises(DataError, match="a header in row 1 and another in row 3"):
        read(tmp_path, ["id,region", "1,South", *wide], expected=["id", "region", "sales"])


@pytest.mark.parametrize(
    "above",
    [
        ["1,South,2"],
        ["F1,North,$2"],
        ["F1,South,", "F2,South,"],
        ["1,,"] * 5,
        ["1 South 2"] * 5,
        ["region,sales", "North,100", ""],
    ],
    ids=["one", "no number", "text", "sparse", "fixed", "summary"],
)
def test_more_than_a_title_above_the_header_draws_a_warning(tmp_path, above):
    rows, (warning,) = read(tmp_path, [*above, *SECOND_PART], expected=["id"])
    assert (len(rows), f"left out, since the header is in row {len(above) + 1}" in warning) == (20, True)


@pytest.mark.parametrize("title", [["Farms, by region", "Synthetic"], ["Farms 2027,,", ""], ["Id,Region,Turnover"]])
def test_titles_and_labels_above_the_header_pass(tmp_path, title):
    assert read(tmp_path, [*title, *SECOND_PART], expected=["id", "region", "sales"]) == ([["7", "North"]] * 20, [])


@PLACES
@pytest.mark.parametrize("blank", ["\ufeff,,", "\u200b,,", '\ufeff"","",""', "\ufeff"])
def test_a_row_of_invisible_marks_is_blank(tmp_path, row, blank):
    assert read(tmp_path, with_line(blank, row)) == ([["1", "x"]] * 100, [])


@PLACES
@pytest.mark.parametrize("line", ['\ufeff"1","x","y"', "\x1a1,x,y"])
def test_a_mark_between_the_parts_is_no_part_of_a_value(tmp_path, row, line):
    assert read(tmp_path, with_line(line, row)) == ([["1", "x"]] * 101, [])


def test_a_byte_order_mark_does_not_shift_fixed_columns(tmp_path):
    rows, _ = read(tmp_path, ["\ufeff1234", "\ufeff5678", "\u200b", "9012"], positions={"a": [1, 2], "b": [3, 4]})
    assert rows == [["12", "34"], ["56", "78"], ["90", "12"]]


def test_a_repeated_header_is_refused_among_fixed_columns(tmp_path):
    with pytest.raises(DataError, match="row 3: the header again"):
        read(tmp_path, ["a b ", "1234", "\ufeffa b ", "5678"], positions={"a": [1, 2], "b": [3, 4]}, header_row=1)


FIXED = {"id": [1, 2], "age": [3, 5]}


def test_ctrl_z_shifts_no_fixed_columns_whether_it_ends_a_part_or_stands_for_a_letter(tmp_path):
    rows, _ = read(tmp_path, ["12345", "\x1a22345", "\x1aB345", "42345"], positions=FIXED)
    assert rows == [["12", "345"], ["22", "345"], ["\x1aB", "345"], ["42", "345"]]


def test_fixed_records_that_share_a_line_are_not_lost_quietly(tmp_path):
    with pytest.raises(DataError, match="rows 1-2: as long as several records"):
        read(tmp_path, ["0234512345", "2234532345", "42345"], positions=FIXED)
    _, (warning,) = read(tmp_path, ["12345", "22343234", "42345", "5234"], positions=FIXED)
    assert "row 2: long enough for a second record" in warning
    assert read(tmp_path, ["12345", "22345 ok", "32345     ", "42345"], positions=FIXED)[1] == []


@pytest.mark.parametrize("marks", ["\x1a", "\ufeff", "\x1a\ufeff"])
def test_marks_between_two_records_on_a_line_do_not_hide_them(tmp_path, marks):
    with pytest.raises(DataError, match="row 2: as long as several records"):
        read(tmp_path, ["12345", f"22345{marks}32345", "42345"], positions=FIXED)


@pytest.mark.parametrize("between", ["", "\x85", " filler "])
def test_fixed_records_without_line_ends_are_refused(tmp_path, between):
    with pytest.raises(DataError, match="no line ends between its records"):
        read(tmp_path, [between.join(["12345", "22345"])], positions=FIXED)
    assert read(tmp_path, ["12345     "], positions=FIXED) == ([["12", "345"]], [])


@pytest.mark.parametrize("row", [0, 2])
def test_the_names_of_fixed_columns_are_not_a_record(tmp_path, row):
    lines = ["12345"] * 3
    with pytest.raises(DataError, match=f"row {row + 1}: the names of the columns"):
        read(tmp_path, [*lines[:row], "IDAGE", *lines[row:]], positions=FIXED)


def test_an_answer_that_runs_into_a_header_is_not_offered_as_a_name(project):
    output = project.small("KEY,G2,AMOUNT 1,A,7turnover,id,g 5,2,B", {"turnover": "integer"}).refusal(3)
    assert ('"turnover" is not there' in output, "7turnover" in output) == (True, False)


def test_a_last_row_that_cuts_several_parts_draws_a_warning(project):
    project.small("id,g 1,A 2,B", {}).write("more.csv", "id,g\n3,A\n4,B\n5,B\n")
    project.edit("survey.toml", '"census.csv"', '["census.csv", "more.csv"]\nlast_row = 3').publish()
    assert "last_row = 3 cuts each of census.csv, more.csv" in project.warnings()
