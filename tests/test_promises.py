"""What a release of Crossfoot promises to later ones. Add to these lists and fixtures; never take from them."""

import inspect
import json
import re
import subprocess
import sys
import zipfile
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin

import duckdb
import pyarrow.parquet as pq
import pytest
import typer

import crossfoot as library
from crossfoot import methods
from crossfoot.cli import app
from crossfoot.engine.runner import RunResult
from crossfoot.methods.tables.statistics import KINDS
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import RELEASE_FORMAT, Manifest
from crossfoot.sql.warehouse import MIGRATIONS, Warehouse
from tests.projects import ROOT, crossfoot
from tests.test_docs import sections, text_of

FIXTURES = ROOT / "tests" / "fixtures"


def choices(annotation):
    inner = get_args(annotation)
    return list(inner) if get_origin(annotation) is Literal else [word for one in inner for word in choices(one)]


def defaults(kind):
    found = {key: field.default for key, field in kind.model_fields.items()}
    return [f"{key} = {value!r}" for key, value in found.items() if isinstance(value, str | int | float)]


def section_of(page, heading):
    return text_of(page).partition(f"## {heading}\n")[2].partition("\n## ")[0]


def interface():
    """Every public name, each with its arguments, options, keys or values."""
    functions = {f"methods.{name}": getattr(methods, name) for name in methods.__all__} | {"run": library.run}
    commands = typer.main.get_command(app).commands
    return {
        "crossfoot": sorted(library.__all__),
        **{
            name: [f"{p.name} ({p.kind.description})" for p in inspect.signature(f).parameters.values()]
            for name, f in functions.items()
        },
        **{
            f"command {name}": [o for p in command.params for o in p.opts if o.startswith("--")]
            for name, command in commands.items()
        },
        **{
            f"section {kind.__name__}": [field.alias or key for key, field in kind.model_fields.items()]
            for kind in sections()
        },
        **{
            f"choices {kind.__name__}.{key}": found
            for kind in sections()
            for key, field in kind.model_fields.items()
            if (found := choices(field.annotation))
        },
        **{f"defaults {kind.__name__}": found for kind in sections() if (found := defaults(kind))},
        "statistics": [kind.form for kind in KINDS.values()],
        "flags": re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| `.*?\|", section_of("outputs.md", "Flags")))),
        "exit codes": [f"{name} {getattr(library, name).exit_code}" for name in library.__all__ if "Error" in name],
        **{f"fields {kind.__name__}": [field.name for field in fields(kind)] for kind in (RunResult, Manifest)},
    }


def test_the_public_names_are_exactly_those_promised():
    assert interface() == json.loads((FIXTURES / "interface.json").read_text())


def test_the_methods_import_no_infrastructure():
    code = (
        "import sys; from crossfoot.methods import *; print({'prefect', 'duckdb', "
        "'great_expectations', 'pandera'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def columns_of(path):
    return pq.read_schema(path).names if path.suffix == ".parquet" else path.read_text().partition("\n")[0].split(",")


def test_the_stored_releases_have_every_file_of_todays_format():
    stored, files = set(), ReleaseFiles(Path("releases/0001"))
    for archive in FIXTURES.glob(f"format-{RELEASE_FORMAT}*.zip"):
        with zipfile.ZipFile(archive) as opened:
            stored.update(map(Path, opened.namelist()))
    named = [path for path in vars(files).values() if path.suffix and path != files.withdrawal]
    assert not {*named, *(files.exchange("land", form) for form in ("jsonstat", "px", "sdmx"))} - stored


def test_a_warehouse_of_every_format_is_stored(tmp_path):
    formats = set()
    for archive in FIXTURES.glob("format-*.zip"):
        with zipfile.ZipFile(archive) as stored:
            path = stored.extract("warehouse/warehouse.duckdb", tmp_path / archive.stem)
        with duckdb.connect(path, read_only=True) as connection:
            formats.update(connection.sql("SELECT version FROM format").fetchall()[0])
    assert formats == set(range(1, len(MIGRATIONS) + 1))


@pytest.mark.every_case
@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("format-*.zip")), ids=lambda path: path.stem)
def test_a_stored_warehouse_and_release_open_whole_and_can_be_revised(project, archive):
    with zipfile.ZipFile(archive) as stored:
        stored.extractall(project.folder)
    (first,) = project.releases
    assert crossfoot("verify", first).exit_code == 0
    with closing(Warehouse.open(project.folder / "warehouse/warehouse.duckdb")) as warehouse:
        assert warehouse.rows("checks.count", table="units") == [(400,)]
        assert warehouse.document("labels.tenure") == ["Owner", "Tenant"]
    assert crossfoot("plan", project.spec).exit_code == 0

    second = project.extend("[integer_weights]\nrevise_from = 1\n").publish()
    assert "0 of 400 integer weights changed" in crossfoot("diff", first, second).output
    for before in (path for path in first.rglob("*") if path.is_file()):
        after = second / before.relative_to(first)
        assert after.exists()
        if before.suffix in (".csv", ".parquet"):
            assert columns_of(after)[: len(columns_of(before))] == columns_of(before)
