from unicodedata import normalize

import pytest

from crossfoot.errors import DataError, SpecError
from crossfoot.readers import open_file
from crossfoot.schemas.sections import File

pytestmark = pytest.mark.every_case

TOWNS = ["Paris", "Köln", "Lyon", "Århus"] * 5


def padded(towns, unit, encoding="utf-8"):
    return [town + " " * (8 - len(town.encode(encoding) if unit == "bytes" else town)) + "39057" for town in towns]


def read(folder, lines, **options):
    path = folder / "towns.txt"
    path.write_bytes("\n".join(lines).encode(options.get("encoding", "utf-8")))
    source = File(path=["x"], **{"positions": {"town": [1, 8], "x": [9, 13]}, **options})
    opened = open_file(path, path.name, source, expected=(), scratch=folder, folder=folder)
    return [value for batch in opened.batches([1]) for value in batch.columns[1].to_pylist()], opened.warnings


@pytest.mark.parametrize("unit", ["bytes", "characters"])
@pytest.mark.parametrize("row", [0, 1, 3])
def test_ctrl_z_does_not_change_what_positions_count(tmp_path, unit, row):
    lines = padded(TOWNS, unit)
    lines[4 + row] = "\x1a" + lines[4 + row]
    assert read(tmp_path, lines) == (["39057"] * 20, [])


@pytest.mark.parametrize(
    ("towns", "blank"), [(["Köln"], ""), (["Köln"] * 5, ""), (TOWNS, " ")], ids=["one", "all alike", "a blank"]
)
def test_lines_that_suggest_bytes_are_not_read_in_characters(tmp_path, towns, blank):
    def lines(unit):
        first, *others = padded(towns, unit)
        return [first + blank, *others]

    with pytest.raises(DataError, match="could count bytes or characters"):
        read(tmp_path, lines("bytes"))
    right = ["39057"] * len(towns), []
    assert read(tmp_path, lines("bytes"), positions_in="bytes") == right
    assert read(tmp_path, lines("characters"), positions_in="characters") == right
    assert read(tmp_path, lines("characters"))[0] == right[0]


@pytest.mark.parametrize("unit", ["bytes", "characters"])
def test_ragged_lines_with_wide_letters_draw_a_warning(tmp_path, unit):
    lines = [line + "x" * (number % 5) for number, line in enumerate(padded(TOWNS, unit))]
    (warning,) = read(tmp_path, lines)[1]
    assert "positions_in" in warning
    assert read(tmp_path, lines, positions_in=unit) == (["39057"] * 20, [])


def test_wide_letters_that_can_shift_nothing_draw_no_warning(tmp_path):
    assert read(tmp_path, [f"12345678{town}" for town in ("Köln", "Rom", "Ås")]) == (["Köln", "Rom", "Ås"], [])
    lines = [line + "x" * (number % 5) for number, line in enumerate(padded(TOWNS, "characters"))]
    for options in ({"encoding": "cp1252"}, {"encoding": "cp1252", "positions_in": "bytes"}, {"encoding": "utf-16"}):
        assert read(tmp_path, lines, **options) == (["39057"] * 20, [])


def test_bytes_of_an_older_wide_encoding_are_not_taken_for_characters_quietly(tmp_path):
    lines = padded(["Kobe", "東京", "Nara"], "bytes", "shift_jis")
    assert "positions_in" in read(tmp_path, lines, encoding="shift_jis")[1][0]
    with pytest.raises(SpecError, match="Bytes cannot be counted"):
        read(tmp_path, lines, encoding="shift_jis", positions_in="bytes")


@pytest.mark.parametrize("unit", ["bytes", "characters"])
@pytest.mark.parametrize(
    "notes", [["", "Source: the census"], ["Source: the census"], ["", "Made up for a test"], ["", "Source: farms"]]
)
def test_closing_notes_are_not_records(tmp_path, unit, notes):
    lines = [*padded(TOWNS, unit), *notes]
    with pytest.raises(DataError, match="could be records or notes"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, last_row=20) == (["39057"] * 20, [])


def test_records_after_a_blank_line_or_with_a_star_are_no_notes(tmp_path):
    assert read(tmp_path, [*padded(TOWNS, "bytes"), "", *padded(["*Rome", "Bonn"], "bytes")]) == (["39057"] * 22, [])


@pytest.mark.parametrize(("counts", "filler"), [([2, 2, 2], ""), ([10, 10], ""), ([7, 6, 7], ""), ([3, 4], "abc")])
def test_several_records_on_every_line_draw_a_warning(tmp_path, counts, filler):
    (warning,) = read(tmp_path, [f"Paris   39057{filler}" * count for count in counts])[1]
    assert "long enough for a second record" in warning


def test_a_note_that_is_padded_like_the_records_is_no_record(tmp_path):
    with pytest.raises(DataError, match="row 22 could be records or notes"):
        read(tmp_path, [*(line.ljust(80) for line in padded(TOWNS, "characters")), "", "Provisional figures".ljust(80)])


@pytest.mark.parametrize(("unit", "other"), [("bytes", "characters"), ("characters", "bytes")])
def test_padding_in_the_other_unit_does_not_decide_what_positions_count(tmp_path, unit, other):
    lines = [line + " " * (80 - len(line.encode() if other == "bytes" else line)) for line in padded(TOWNS, unit)]
    with pytest.raises(DataError, match="only through trailing blanks"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, positions_in=unit) == (["39057"] * 20, [])


@pytest.mark.parametrize(("unit", "other"), [("bytes", "characters"), ("characters", "bytes")])
def test_a_key_that_the_lengths_contradict_is_not_followed_quietly(tmp_path, unit, other):
    first, *others = lines = padded(TOWNS, unit)
    for sure in (lines, [first + " ", *others]):
        with pytest.raises(DataError, match=f"equally long in {unit}"):
            read(tmp_path, sure, positions_in=other)
    ragged = [line + "x" * (number % 5) + " " * (5 - number % 5) for number, line in enumerate(lines)]
    assert f"equally long in {unit}" in read(tmp_path, ragged, positions_in=other)[1][0]
    assert read(tmp_path, ragged, positions_in=unit) == (["39057"] * 20, [])


def test_lengths_that_contradict_the_key_by_chance_are_read_once_padded(tmp_path):
    lines = ["Köln    39057", "Paris   39057x"]
    with pytest.raises(DataError, match="equally long in bytes"):
        read(tmp_path, lines, positions_in="characters")
    assert read(tmp_path, [line.ljust(20) for line in lines], positions_in="characters")[0] == ["39057"] * 2


@pytest.mark.parametrize("towns", [TOWNS, ["Kobe", "ながの"], ["Busan", "서울"]], ids=["Latin", "Japanese", "Korean"])
@pytest.mark.parametrize(
    "options", [{}, {"positions_in": "characters"}, {"positions_in": "bytes"}, {"encoding": "utf-16"}]
)
def test_accents_that_were_split_from_their_letters_stop_the_run(tmp_path, towns, options):
    with pytest.raises(DataError, match="stores accents apart"):
        read(tmp_path, [normalize("NFD", line) for line in padded(towns, "characters")], **options)


@pytest.mark.parametrize("unit", ["bytes", "characters"])
@pytest.mark.parametrize("towns", [TOWNS, ["Köln"] * 3], ids=["some", "all alike"])
def test_separate_accents_that_the_positions_count_are_read(tmp_path, unit, towns):
    lines = padded([normalize("NFD", town) for town in towns], unit)
    assert read(tmp_path, lines, positions_in=unit) == (["39057"] * len(towns), [])


def test_separate_accents_draw_a_warning_if_the_lengths_cannot_tell(tmp_path):
    lines = [normalize("NFD", line) for line in padded(["Köln"] * 3, "characters")]
    (warning,) = read(tmp_path, lines, positions_in="characters")[1]
    assert "stores accents apart" in warning
