"""Values that are not what they seem."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from tests.projects import WEIGHTED

X = {"x": "number"}
QUALTRICS = 'id,g\nResponse ID,Do you own a car?\n"{""ImportId"":""_id""}","{""ImportId"":""QID1""}"\n'
QUALTRICS += "R_1,Yes\nR_2,No\nR_3,Yes\n"


def xlsx(path, rows, merged=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merged:
        book.active.merge_cells(merged)
    book.save(path)


def xls(path, rows, merged=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell == "#N/A":
                sheet.row(row).set_cell_error(column, 0x2A)
            elif cell is not None:
                sheet.write(row, column, cell)
    if merged:
        sheet.merge(1, 3, 1, 1)
    book.save(path)


def ods(path, rows, merged=None):
    def cell(value):
        if value is None:
            return "<table:covered-table-cell/>"
        kind = (
            f'office:value-type="float" office:value="{value}"'
            if isinstance(value, int)
            else 'office:value-type="string"'
        )
        kind += ' office:string-value="" calcext:value-type="error"' * (value == "#N/A")
        kind += ' table:number-rows-spanned="3"' * bool(merged and value == "North")
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="data">{body}</table:table>'
            "</office:document-content>",
        )


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_an_error_cell_is_refused_unless_it_is_listed(project, save):
    path = f"census.{save.__name__}"
    save(project.folder / path, [["id", "g", "x"], [1, "A", 5], [2, "#N/A", 7], [3, "A", "#N/A"]])
    output = project.small(None, X, path=path).refusal(3)
    assert f"g is a spreadsheet's error, such as #N/A: 1 time ({path} row 3)" in output
    assert f"({path} row 4)" in output
    listed = {name: f'{{ type = "{kind}", missing = ["#N/A"] }}' for name, kind in {"g": "category", **X}.items()}
    project.small(None, listed, path=path, statistics=["total(x)"]).publish()
    assert project.figures(statistic="total(x)") == {"A": "5", "Missing": "7", "Total": "12"}


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_a_merged_range_gives_its_value_to_each_cell(project, save):
    path, rows = f"census.{save.__name__}", [[1, "North", 10], [2, None, 20], [3, None, 30], [4, "South", 90]]
    save(project.folder / path, [["id", "g", "x"], *rows], "B2:B4")
    project.small(None, X, path=path, statistics=["total(x)"]).publish()
    assert project.figures(statistic="total(x)") == {"North": "60", "South": "90", "Total": "150"}


def test_an_error_cell_in_the_controls_is_not_the_grand_total(project):
    xlsx(project.folder / "controls.xlsx", [["g", "total"], ["North", 60], ["#N/A", 70]])
    project.small("id,g,w 1,North,50 2,South,50", {}, WEIGHTED + '[calibration]\ncontrols = "controls.xlsx"')
    assert "controls.xlsx row 3" in project.refusal(3)


def test_a_formula_that_was_never_worked_out_is_refused(project):
    rows = [["id", "g", "x"], [1, "A", 5], [2, "A", "=C2*2"]]
    xlsx(project.folder / "census.xlsx", rows)
    assert "formula without a value in C3" in project.small(None, X, path="census.xlsx").refusal(3)
    with xlsxwriter.Workbook(project.folder / "census.xlsx") as book:  # which stores a 0 for it
        sheet = book.add_worksheet()
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)
    assert "formula without a value in C3" in project.refusal(3)


@pytest.mark.parametrize("path", ["census.dta", "census.parquet", "census.csv"])
def test_single_precision_keeps_its_missing_code_and_its_breaks(project, path):
    census = pd.DataFrame({"id": range(5), "x": np.float32([0.1, 0.7, 0.9, 1.2, 999.9])})
    if path.endswith("csv"):
        project.write(path, census.astype({"x": float}))
    else:
        (census.to_stata if path.endswith("dta") else census.to_parquet)(project.folder / path)
    variables = {
        "x": '{ type = "number", missing = ["999.9"] }',
        "g": '{ from = "x", breaks = [0.7], labels = ["Low", "High"] }',
    }
    project.small(None, variables, path=path, statistics=["count", "mean(x)"]).publish()
    assert float(project.figures(statistic="mean(x)")["Total"]) == pytest.approx(0.725)
    if not path.endswith("csv"):  # text is taken at its word
        assert project.figures() == {"Low": "1", "High": "3", "Missing": "1", "Total": "5"}


def test_rows_under_the_header_are_not_respondents(project):
    assert "Set first_row = 4" in project.small(QUALTRICS.encode(), {}).refusal(3)
    project.edit("survey.toml", "[variables]", "first_row = 4\n[variables]").publish()
    assert project.figures() == {"No": "1", "Yes": "2", "Total": "3"}


@pytest.mark.parametrize(
    "second", ["#meta+id,#adm1,#affected", ",Response,Open-Ended Response", "Number,Your region,Your age?"]
)
def test_other_second_headers_are_noticed(project, second):
    census = f"id,g,x\n{second}\n" + "".join(f"{k},{'AB'[k % 2]},{k}\n" for k in range(20))
    assert "Set first_row = 3" in project.small(census.encode(), {}).refusal(3)


def test_a_comma_in_a_number_of_a_comma_delimited_file_draws_a_warning(project):
    project.small('id,g,x 1,A,"1,3" 2,A,2', X).publish()
    assert 'set decimal = ","' in project.warnings()


def test_true_is_one(project):
    pd.DataFrame({"id": range(4), "g": list("AABB"), "b": [True, False, True, True]}).to_parquet(
        project.folder / "c.parquet"
    )
    project.small(None, {"b": "number"}, path="c.parquet", statistics=["mean(b)"]).publish()
    assert project.figures(statistic="mean(b)") == {"A": "0.5", "B": "1", "Total": "0.75"}


def test_codes_may_end_in_point_zero(project):
    project.small("id,g 1,1.0 2,2.0 3,", {"g": '{ type = "category", levels = { 1 = "Own", 2 = "Rent" } }'}).publish()
    assert project.figures() == {"Own": "1", "Rent": "1", "Missing": "1", "Total": "3"}


def test_two_files_may_label_a_code_in_different_case(project):
    for first, (name, north) in enumerate({"a.sav": "North", "b.sav": "NORTH"}.items()):
        frame = pd.DataFrame({"id": np.arange(3) + 3 * first, "g": [1, 1, 2]})
        pyreadstat.write_sav(frame, project.folder / name, variable_value_labels={"g": {1: north, 2: "South"}})
    project.small(None, {}, path=["a.sav", "b.sav"]).publish()
    assert project.figures() == {"North": "4", "South": "2", "Total": "6"}


@pytest.mark.parametrize("column", ["Remarks", "Comments", "Source"])
def test_the_controls_may_have_remarks(project, column):
    project.small(
        "id,g,w 1,N,50 2,S,50", {}, WEIGHTED, controls=f"g,total,{column} N,60,checked S,70,checked"
    ).publish()
    assert project.figures()["Total"] == "130"


def test_a_control_character_reaches_neither_a_chart_nor_the_terminal(project):
    census = pd.DataFrame({"id": range(9), "g": ["\x1b[32mHill\x01", "Vale", "Moor\ufffe"] * 3, "w": 10})
    result = project.small(census, {}, WEIGHTED).run()
    assert "␛[32mHill␁" in result.output
    assert "<svg" in (project.releases[-1] / "public/index.html").read_text()
    assert project.figures()["\x1b[32mHill\x01"] == "30"
    assert openpyxl.load_workbook(project.releases[-1] / "public/tables.xlsx").sheetnames[-1] == "1 main"


def test_headings_merged_over_two_rows_are_not_a_record(project):
    xlsx(project.folder / "c.xlsx", [["id", "g", "x"], [None, "code", 2020], [1, "A", 5]], "A1:A2")
    assert "Set first_row = 3" in project.small(None, X, path="c.xlsx").refusal(3)


@pytest.mark.parametrize(("note", "is_warned"), [('"big\n2,a,ok, good\n3,a,12"', True), ('"Elm Road,\nLeeds"', False)])
@pytest.mark.every_case
def test_records_between_two_stray_quotes_draw_a_warning(project, note, is_warned):
    project.write("census.csv", f"id,g,note\n1,a,{note}\n4,a,ok\n").small(None, {}).publish()
    assert ("row 2: a quoted value runs over lines that look like records" in project.warnings()) == is_warned


@pytest.mark.parametrize("lines", ['1,a," 2,a,Leeds,UK 3,a,"', '1,a," 2,a,"', '1,",ok 2,a,ok 3,",ok'])
@pytest.mark.every_case
def test_two_ditto_marks_do_not_swallow_the_records_between_them(project, lines):
    assert "row 3: a quote stands alone" in project.small(f"id,g,note 0,a,ok {lines} 4,a,ok", {}).refusal(3)
