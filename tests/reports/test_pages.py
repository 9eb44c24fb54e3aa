import numpy as np
import openpyxl
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.projects import Project, crossfoot

HOSTILE = "<img src=//x.invalid onerror=alert(1)></svg>"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's second release, with labels that would do harm if they were not kept as text."""
    project = Project(tmp_path_factory.mktemp("demo"))
    # A smaller census would take longer, because it has thousands of small groups to protect.
    assert crossfoot("demo", project.folder, "--records", 16_000, "--no-prefect").exit_code == 0
    project.edit("survey.toml", '1 = "Owner", 2 = "Tenant"', f'1 = "=1+1", 2 = "{HOSTILE}"').edit(
        "survey.toml", "Synthetic farm census", HOSTILE
    )
    project.edit("survey.toml", 'label = "Sales"', f'label = "{HOSTILE}"')
    project.edit("survey.toml", 'label = "Region"', f'label = "{HOSTILE}"')
    project.extend(
        '[[analyses]]\nname = "mean"\nmethod = "regression_mean"\ny = "sales"\nmeans = { acres = 110 '
        "}\npopulation_size = 20000\n"
    )
    project.publish()
    return project


@pytest.fixture(scope="module")
def visit(browser):
    def open_page(path, width=1400):
        page, heard = browser.new_page(viewport={"width": width, "height": 900}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: heard.append(str(message)))
        page.on("request", lambda request: heard.append(request.url))
        page.goto(path.as_uri())
        assert heard == [path.as_uri()]
        assert page.locator("img").count() == 0
        assert page.locator("script:not([type])").count() == (path.name == "index.html")
        return page

    return open_page


def test_the_public_page_loads_nothing_and_shows_tables_that_add_up(demo, visit):
    page = visit(demo.releases[-1] / "public/index.html")
    assert page.locator("h1").inner_text() == HOSTILE
    assert page.locator("section h2").count() == 11
    assert HOSTILE in "".join(page.locator("figure svg").all_text_contents())
    page.uncheck("#errors")
    rows = page.locator("#table-1 table").first.locator("tbody tr").all()
    figures = np.array(
        [[int(text.replace(",", "").rstrip("EF")) for text in row.locator("td").all_inner_texts()] for row in rows]
    )
    assert (figures[:-1].sum(axis=0) == figures[-1]).all()
    assert (figures[:, :-1].sum(axis=1) == figures[:, -1]).all()
    assert page.pdf().startswith(b"%PDF")


def test_the_report_gives_its_verdict_first_and_then_every_part_of_the_run(demo, visit):
    page = visit(demo.releases[-1] / "internal/report.html")
    assert page.locator("main > *").first.inner_text().startswith("The release passed its audit")
    assert page.locator("h2").all_inner_texts() == [
        "What changed since the last release", "Inputs and corrections", "Validation", "Editing and imputation",
        "Fit to the controls", "Coverage", "Weights", "What rounding cost", "Where the variance comes from",
        "The reinterview", "Analyses", "Suppression", "The audit",
    ]  # fmt: skip
    assert page.locator("figure svg").count() == 10
    assert "falorsi_paired" in page.inner_text("main")


def serious_faults(page):
    found = Axe().run(page).response["violations"]
    return [(fault["id"], fault["nodes"][0]["html"]) for fault in found if fault["impact"] in ("serious", "critical")]


@pytest.mark.parametrize("width", [400, 1400])
def test_the_public_page_is_accessible_and_no_wider_than_the_screen(demo, visit, width):
    page = visit(demo.releases[-1] / "public/index.html", width)
    assert serious_faults(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize(("areas", "listed"), [(300, 3010), (7000, 0)])
def test_a_reader_finds_their_own_area_by_keyboard(project, visit, areas, listed):
    names = ["Åby & Øs", "Norra Åby & Øs", HOSTILE + "</script>", *(f"Area {number}" for number in range(3, areas))]
    project.write("census.csv", pd.DataFrame({"a": names, "b": np.arange(areas) % 9}))
    variables = 'variables = { a = { type = "category" }, b = { type = "category" } }'
    project.write(
        "survey.toml",
        f'name = "large"\ncensus.path = "census.csv"\n{variables}\ntables = [{{ name = "t", by = ["a", "b"] }}]',
    )
    page = visit(project.publish() / "public/index.html", 400)
    assert page.evaluate("document.querySelectorAll('details:not([open]) tbody td').length") == listed
    while page.evaluate("document.activeElement.type") != "search":
        page.keyboard.press("Tab")
    page.keyboard.type("aby & os")
    assert page.locator(".found tbody th").all_inner_texts() == names[:2]
    assert page.locator(".found tbody td").first.inner_text().split() == ["1", "(0)"]
    assert page.get_by_role("status").inner_text() == "2 rows found."
    assert serious_faults(page) == []
    page.fill("input[type=search]", "onerror")
    assert page.locator(".found tbody th").inner_text() == names[2]


def test_the_workbook_is_a_cross_tabulation_of_numbers_and_plain_text(demo):
    book = openpyxl.load_workbook(demo.releases[-1] / "public/tables.xlsx")
    assert book.sheetnames[:3] == ["Cover", "Contents", "1 farms"]
    assert [cell.hyperlink.location for cell in book["Contents"]["A"][3:]] == [
        f"'{name}'!A1" for name in book.sheetnames[2:]
    ]
    assert not any(sheet.merged_cells.ranges for sheet in book)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.iter_rows() for cell in row)

    sheet, cells = book["4 tenure"], demo.read("public/tables/tenure.csv")
    assert sheet.freeze_panes == "D6"
    assert [cell.value for cell in sheet[5]][3:7] == ["=1+1", HOSTILE, "Part owner", "Total"]
    assert [cell.value for cell in sheet[6]][3:7] == cells["estimate"][:4].astype(int).tolist()
    assert [cell.value for cell in sheet[6]][8:12] == pytest.approx(cells["se"][:4].astype(float))
    assert cells["tenure"][0] == "'=1+1"
    assert "x" in [cell.value for row in book["5 labour"].iter_rows() for cell in row]


def test_a_plain_count_claims_no_weighting_and_says_what_its_totals_lack(project):
    said = project.small("id,g,x 1,a,4 2,a, 3,b,1", {"x": "integer"}, statistics=["total(x)"]).run().output
    assert "totals leave out the missing values of x (1 record)" in said
    assert "rounding is" not in said
    page = (project.releases[-1] / "public/index.html").read_text()
    assert "This is a full count" in page
    assert "made up" not in page and "rounded at random" not in page
