"""The quick ways of reading a line and a number give what the careful ones give."""

import random
import re
from itertools import product

import pyarrow as pa
import pytest
from markupsafe import Markup

from crossfoot.errors import DataError
from crossfoot.readers import delimited, open_file, unpack
from crossfoot.schemas.sections import File
from crossfoot.sql import statements
from crossfoot.sql.statements import in_memory, render
from crossfoot.tasks.validate.levels import cleaned

VALUES = ["a", "", "7", "é", "\ufeffb", '""', '"a"', '"a,b"', '"a""b"', '"a" ']
VALUES += ['"a"b', 'a"b', 'a"b"', ' "a"', '"a" b', '"a\nb"', "#", "\\"]
ODD_LINES = [
    "",
    ",,",
    " ,\t, ",
    "\xa0,,",
    '"","",""',
    "id,a,b",
    '"id","a","b"',
    "id,,",
    "B,ID,a",
    '\ufeff"id","a","b"',
    "\u200b,,",
    "1,2",
    "1,2,3,4",
    "1,2\n3,4,5,6",
]


def records(folder, text, **options):
    path = folder / "farms.csv"
    path.write_bytes(text.encode())
    try:
        opened = open_file(path, path.name, File(path=["x"], **options), expected=["id"], scratch=folder, folder=folder)
        rows = [row.values() for batch in opened.batches([2, 0, 1]) for row in batch.to_pylist()]
        return [(number, *map(cleaned, texts)) for number, *texts in rows]
    except DataError:
        return "refused"


@pytest.mark.parametrize("end", ["", "\n", "\nSource: the register\n"])
@pytest.mark.parametrize("line", ["1,x,\n", '1,"x, y","c ""d"""\r\n'])
def test_only_the_end_of_a_clean_file_is_read_row_by_row(tmp_path, monkeypatch, line, end):
    seen, batches = [], delimited.grid.batches
    monkeypatch.setattr(unpack, "_BLOCK", 100)
    monkeypatch.setattr(delimited.grid, "batches", lambda rows, *others: seen.extend(rows) or batches(seen, *others))
    assert [row[0] for row in records(tmp_path, "id,a,b\n" + line * 500 + end)] == list(range(2, 502))
    assert len(seen) < 80


def test_a_file_gives_the_same_records_in_blocks_and_row_by_row(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited.grid, "TAIL_ROWS", 2)
    generator, outcomes = random.Random(1), []
    for _ in range(500):
        monkeypatch.setattr(unpack, "_BLOCK", generator.choice([16, 1000]))
        usual = VALUES[: generator.choice([5, 10, len(VALUES)])]
        lines = [f"{generator.choice(usual)},{n},{generator.choice(usual)}" for n in range(4)]
        if generator.random() < 0.4:
            lines.insert(generator.randrange(5), generator.choice(ODD_LINES))
        text = generator.choice(["\n", "\r\n"]).join(["id,a,b", "0,x,y", "1,x,y", *lines, *["9,x,y"] * 3])
        outcomes.append(records(tmp_path, text))
        assert outcomes[-1] == records(tmp_path, text, last_row=99), text  # with a last row, it is read row by row
    assert 50 < outcomes.count("refused") < 300


def test_quotes_in_the_header_leave_no_doubt_about_the_decimal_point(project):
    project.small('"id","g","x" 1,A,1.100 2,A,1.200 3,A,1.234.567', {"x": "number"})
    assert "x is not a number" in project.refusal(3)


@pytest.mark.parametrize("mark", [".", ","])
def test_every_short_text_is_a_number_just_if_it_is_written_as_one(mark):
    texts = ["".join(letters) for size in range(1, 6) for letters in product("07.,e+-_x ", repeat=size)]
    texts += ["inf", "-inf", "nan", "-nan", "infinity", "1d3", "1f", "0b1", "1e1_0", "1/2", "7:0", "٧"]
    connection, point = in_memory(), re.escape(mark)
    connection.register("texts", pa.table({"text": texts}))
    value = render("numbers.parse", text=Markup("text"), mark=mark)
    found = dict(connection.sql(f"SELECT text, {value} AS value FROM texts WHERE value IS NOT NULL").fetchall())
    group = "[, ]" if mark == "." else "[. ]"
    number = rf"[-+]?(([0-9]+{point}?[0-9]*|{point}[0-9]+)(e[-+]?[0-9]+)?|7{group}[0-9]{{3}})"
    wanted = [text for text in texts if re.fullmatch(number, text.strip())]
    assert found == {text: float(re.sub(group, "", text).replace(",", ".")) for text in wanted}


def test_sql_and_python_trim_the_same_characters():
    texts = [
        text for mark in map(chr, range(1, 0x3100)) for text in (f"{mark}a", f"a{mark}", f"a {mark} ", f"a{mark}b")
    ]
    connection = in_memory()
    connection.register("texts", pa.table({"text": texts}))
    for macro in ("numbers.clean", "numbers.clean_key"):
        found = connection.sql(f"SELECT {render(macro, text=Markup('text'))} FROM texts").fetchall()
        assert [text for (text,) in found] == list(map(cleaned, texts))


def test_a_constant_in_a_statement_is_quoted_too():
    assert statements._environment().from_string("""SELECT {{ "it's" }}""").render() == "SELECT 'it''s'"


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("written", "read"),
    [('"x" ', "x"), (' "x"  ', "x"), ('"x"" ,y" ', 'x" ,y'), ('x"y" z', 'x"y" z'), ('"x\n"" ,y"', 'x\n" ,y')],
)
def test_a_space_may_follow_a_closing_quote(tmp_path, written, read):
    found = records(tmp_path, f'id,a,b\n1,{written},y\n2,z,{written}\n3,z,"y" ')
    assert [(b, a) for _, b, _, a in found] == [("y", read), (read, "z"), ("y", "z")]


@pytest.mark.parametrize("padded", ["1", "3"], ids=["first file", "last file"])
@pytest.mark.parametrize("space", [" ", "\t", "\xa0"])
def test_an_id_is_trimmed_though_every_other_needs_no_trimming(project, padded, space):
    for name, ids in {"a.csv": "12", "b.csv": "34"}.items():
        project.write(name, "id,g\n" + "".join(f'"{one}{space * (one == padded)}",x\n' for one in ids))
    project.small(None, {}, path=["a.csv", "b.csv"]).correct(f"{padded},g,x,y,recount").publish()
    assert project.read("internal/weights.parquet")["id"].tolist() == list("1234")
    assert project.figures() == {"x": "3", "y": "1", "Total": "4"}
