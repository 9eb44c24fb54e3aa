"""The manual leaves nothing out, and its links lead somewhere."""

import re

import pytest
import typer

from crossfoot import methods
from crossfoot.cli import app
from crossfoot.methods.tables.columns import INTERNAL_COLUMNS
from crossfoot.schemas import analyses
from crossfoot.schemas.sections import Section
from tests.projects import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "examples").rglob("*.md")]


def text_of(page):
    return (ROOT / "docs" / page).read_text()


def catalogue():
    return re.findall(r"^\| (.*?) \|", text_of("errors.md").partition("| The message says | Remedy |")[2], re.MULTILINE)


def sections(kind=Section):
    return [found for child in kind.__subclasses__() for found in (child, *sections(child))]


def test_every_spec_key_is_documented():
    pages = {
        analyses.RegressionMean: "regression-mean",
        analyses.AdaptiveCluster: "adaptive-cluster",
        analyses.PanelRegression: "panel-regression",
    }
    for section in sections():
        text = text_of(f"analyses/{pages[section]}.md") + "`name` `method`" if section in pages else text_of("spec.md")
        keys = [field.alias or name for name, field in section.model_fields.items()]
        assert not [key for key in keys if not re.search(rf"`\[*{key}\]*`", text)], section


def test_every_command_option_column_and_function_is_documented():
    for name, command in typer.main.get_command(app).commands.items():
        (line,) = [line for line in text_of("commands.md").splitlines() if line.startswith(f"| `crossfoot {name} ")]
        assert not [
            option
            for parameter in command.params
            for option in parameter.opts
            if option.startswith("--") and option not in line
        ]
    assert not [name for name in INTERNAL_COLUMNS if f"`{name}`" not in text_of("outputs.md")]
    assert not [name for name in methods.__all__ if f"`{name}`" not in text_of("python.md")]


def test_the_catalogue_quotes_messages_that_exist():
    source = re.sub(r"""["']\s+f?["']""", "", "".join(path.read_text() for path in (ROOT / "src").rglob("*.py")))
    quoted = catalogue()
    assert len(quoted) > 10
    assert not [words for words in quoted if words not in source]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
