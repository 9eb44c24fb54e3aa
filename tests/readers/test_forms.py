"""Any ordinary file gives the values of a clean one; a damaged one gives exit 3."""

import csv
import gzip
import io
import random
import unicodedata
import zipfile

import duckdb
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from crossfoot import limits

SPEC = """
name = "forms"
[variables]
town = {{ type = "category" }}
acres = {{ type = "number" }}
[census]
id = "id"
{}
"""
TOWNS = ["Forlì", "São Tomé", "007", "NA", "a,b", "x;y|z", 'the "Elms"', "O'Neil", "#1", "two\nlines", None]
FRAME = pd.DataFrame({"id": [1.0, 2.0, 3.0], "town": ["007", "Forlì", "007"], "acres": [1234.5, None, 0.1]})
CLEAN = [("1", "007", 1234.5), ("2", "Forlì", None), ("3", "007", 0.1)]


def read(project, path, options=""):
    project.write("survey.toml", SPEC.format(f"path = {path!r}\n{options}")).publish("--until", "validate")
    with duckdb.connect(project.folder / "warehouse/warehouse.duckdb", read_only=True) as warehouse:
        return warehouse.execute('SELECT "#id", town, acres FROM units').fetchall()


def refusal(project, name, content, options="", exit_code=3):
    return (
        project.write(name, content).write("survey.toml", SPEC.format(f"path = {name!r}\n{options}")).refusal(exit_code)
    )


def random_file(seed):
    chance = random.Random(seed)
    towns = TOWNS if chance.random() < 0.5 else TOWNS[:4]
    records = [
        (f"{n:03d}", chance.choice(towns), chance.choice([None, 10.0, round(chance.uniform(-9e6, 9e6), 2), 1234.0]))
        for n in range(chance.randint(2, 90))
    ]
    records[0] = ("000", "Forlì", 0.25)
    delimiter, mark, grouping = chance.choice(",;\t|"), chance.choice(".,"), chance.choice(["", "mark", " ", "'"])
    encoding = chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    form, pad, extra = (
        "NFC" if encoding == "cp1252" else chance.choice(["NFC", "NFD"]),
        chance.choice(["", " "]),
        [""] * chance.choice([0, 0, 2]),
    )

    def number(value):
        if value in (None, 10):
            return chance.choice(["", "NA", "."] if value is None else ["10", "1e1", f"10{mark}0"])
        return f"{value:,.2f}".translate({44: grouping.replace("mark", ",."[mark == ","]), 46: mark})

    order = chance.sample(range(3), 3)
    rows = [[chance.choice([name, name.upper(), f" {name} "]) for name in ("id", "town", "acres")]]
    rows += [
        [key, pad + unicodedata.normalize(form, town or "") + pad, pad + number(acres)] for key, town, acres in records
    ]
    rows = [[row[place] for place in order] + extra for row in rows]
    if chance.random() < 0.3:
        rows.insert(chance.randint(1, len(rows)), chance.choice([[], [""] * 3]))
    if chance.random() < 0.3:
        rows = [["Farms, by town"] + [""] * chance.choice([0, 2]), [], *rows]
    if chance.random() < 0.3:
        rows += chance.choice([[["Source: the register, 2026"]], [[], ["Made up for a test"]]])
    end, text = chance.choice(["\n", "\r\n"] if towns is TOWNS else ["\n", "\r\n", "\r"]), io.StringIO()
    text.write(f"sep={delimiter}{end}" * (chance.random() < 0.2))
    csv.writer(
        text, delimiter=delimiter, lineterminator=end, quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ).writerows(rows)
    data = text.getvalue().removesuffix(end * (chance.random() < 0.3)).encode(encoding)
    return records, *packed(data, chance.choice(["", "", ".gz", ".zip"]))


def packed(data, suffix):
    if suffix == ".zip":
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("farms.csv", data)
        return "farms.zip", buffer.getvalue()
    return f"farms.csv{suffix}", gzip.compress(data, mtime=0) if suffix else data


@pytest.mark.parametrize("seed", range(60))
def test_a_random_table_in_a_random_form_reads_back(project, seed):
    records, name, data = random_file(seed)
    assert read(project.write(name, data), name) == records


def write_workbook(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)


ROWS = [["Farms"], [], ["ID", "Town", "Acres"], *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]
WRITERS = {
    "parquet": lambda path: FRAME.astype({"town": "category", "acres": "float32"}).to_parquet(path),
    "sav": lambda path: pyreadstat.write_sav(FRAME.fillna(-9), str(path), missing_ranges={"acres": [-9]}),
    "dta": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    "xlsx": lambda path: write_workbook(path, {"Read me": [["A test"]], "Data": [*ROWS, [], ["Made up for a test"]]}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_typed_files_read_like_text_and_damaged_ones_are_refused(project, suffix):
    name = f"farms.{suffix}"
    WRITERS[suffix](project.folder / name)
    assert read(project, name) == CLEAN
    whole = (project.folder / name).read_bytes()
    for damaged in (whole[: len(whole) // 2 + 1], random.Random(0).randbytes(len(whole))):
        assert name in refusal(project, name, damaged)


@pytest.mark.parametrize("seed", range(24))
def test_a_cut_or_garbled_text_file_is_exit_3(project, seed):
    chance = random.Random(seed)
    whole = b"id,town,acres\n" + b"".join(b'%d,"Forl\xc3\xac, FC",%d.5\n' % (number, number) for number in range(200))
    name, data = packed(whole, ["", ".gz", ".zip"][seed % 3])
    place = (
        data.index(b"Forl", chance.randrange(20, 4000)) + chance.randrange(7)
        if name == "farms.csv"
        else chance.randrange(60, len(data) - 130)
    )
    assert name in refusal(project, name, data[:place] + (chance.randbytes(40) + data[place + 40 :]) * (seed % 2))


def test_value_labels_are_shown_and_may_be_declared(project):
    pyreadstat.write_sav(
        FRAME.assign(town=[2, 1, 2]),
        str(project.folder / "farms.sav"),
        variable_value_labels={"town": {1: "Ayr", 2: "Wick", 9: "Unknown"}},
    )
    project.write("survey.toml", SPEC.format('path = "farms.sav"\n[[tables]]\nname = "t"\nby = "town"')).publish()
    assert project.read("public/tables/t.csv")[["town", "estimate"]].to_numpy().tolist() == [
        ["Ayr", "1"],
        ["Wick", "2"],
        ["Total", "3"],
    ]
    project.edit("survey.toml", '"category"', '"category", levels = ["Wick", "Ayr"]').publish()
    assert project.read("public/tables/t.csv")["town"].tolist() == ["Wick", "Ayr", "Total"]


def test_many_files_may_differ_in_column_order_and_form(project):
    project.write("parts/a.csv", "id,town,acres\n1,007,1234.5\n").write(
        "parts/b [2].csv", "acres;id;town\n;2;Forlì\n0,1;3;007\n".encode("cp1252")
    )
    assert read(project, "parts/*.csv") == CLEAN
    assert "set encoding" in project.run().output
    assert [file["detected"] for file in project.manifest()["inputs"]][1] == {
        "format": "delimited",
        "encoding": "windows-1252",
        "delimiter": ";",
        "header_row": 1,
        "decimal": ",",
    }


@pytest.mark.parametrize(
    ("middle", "options"),
    [("2Forlì       ", ""), ("2Forlì      ", ""), ("2Forlì", 'encoding = "cp037"')],
    ids=["characters", "bytes", "mainframe"],
)
def test_fixed_width(project, middle, options):
    text = f"1007   1234.5\n{middle}\n3007      0.1\n"
    project.write("farms.dat", text.replace("\n", "\x85").encode("cp037") if options else text.encode())
    assert (
        read(project, "farms.dat", f"positions = {{ id = [1, 1], town = [2, 7], acres = [8, 13] }}\n{options}") == CLEAN
    )


@pytest.mark.parametrize(
    ("content", "words", "options"),
    [
        ("id;town;acres\n1;a;1.234\n", 'decimal = ","', 'decimal = ","'),
        ("id,town,acres\n1,a,1234\nsee the manual,,\n", "last_row", "last_row = 2"),
        ("id,town,acres\n1,a,1234\nTotal,,1234\n", "last_row", "last_row = 2"),
        (b"id,town,acres\n1,\x81,1234\n", "set encoding", 'encoding = "cp850"'),
        ("id:town:acres\n1:a:1234\n", "delimiter", 'delimiter = ":"'),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(project, content, words, options):
    assert words in refusal(project, "farms.csv", content)
    assert [acres for *_, acres in read(project, "farms.csv", options)] == [1234]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,town,acres\n1,a,1\n\n2,b,c,\n3,d,4\n", "row 4"),
        ("id,town,acres\n1,a,1\n2\n", "row 3"),
        ("id,town,acres\n1,a,1\nid,town,acres\n2,b,1\n", "row 3"),
        ('id,town,acres\n1,"a\nb",1\n\n2,b,x\n', "row 5"),
        ('id,town,acres\n1,a,1.5\n2,b,"2,5"\n3,c,3.5\n', "row 3"),
        ("id,town,acres,ACRES\n1,a,1,2\n", "more than one column named acres"),
        ("", "is empty"),
        (b"id,town,acres\n1,Forl\xc3\xac,1\n2,Forl\xec,1\n", "row 3 is not utf-8"),
        (b"id,town,acres\n1,a," + b"9" * 3 * limits.LINE_BYTES, "which is the limit"),
        ("id,town,acres" + ",x" * limits.COLUMNS + "\n", "the limit is"),
        (gzip.compress(b"0" * 2**22, 9) * 64, "unpacks to more than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and "," not in value else "",
)
def test_faults_are_placed_at_the_row_that_an_editor_shows(project, content, words):
    assert words in refusal(project, "farms.csv", content)


def test_two_fitting_sheets_need_the_key_sheet(project):
    write_workbook(project.folder / "farms.xlsx", {"2025": ROWS[:4], "2026": ROWS})
    assert "Name one with sheet" in project.write("survey.toml", SPEC.format('path = "farms.xlsx"')).refusal(3)
    assert read(project, "farms.xlsx", 'sheet = "2026"') == CLEAN
    assert "does not apply" in project.extend('delimiter = ";"\n').refusal(2)


def test_controls_and_corrections_are_read_with_the_same_care(farms):
    farms.write("controls.csv", "sep=;\r\n Region ;TOTAL\r\nnorth;1.264,0\r\nSouth;280\r\n\r\n".encode("utf-16"))
    write_workbook(
        farms.folder / "fixes.xlsx", {"Fixes": [["Id", "Variable", "Old", "New"], ["F0000", "Acres", 12.5, 13.25]]}
    )
    farms.write("survey.toml", 'corrections = "fixes.xlsx"\n' + farms.spec.read_text()).publish()
    assert farms.table("labour").loc[("North", "Total", "count"), "estimate"] == "1264"


def test_a_table_by_an_id_is_refused(project):
    project.with_farms(12_000).edit("survey.toml", "[variables]", '[variables]\nid = { type = "category" }').edit(
        "survey.toml", '["region", "tenure"]', '["id"]'
    )
    assert "as an id does" in project.refusal(2)
