"""What a release of Crossfoot promises to later ones. Add to these lists and fixtures; never take from them."""

import inspect
import json
import subprocess
import sys
import zipfile
from contextlib import closing

import pytest
import typer

import crossfoot as library
from crossfoot import methods
from crossfoot.cli import app
from crossfoot.sql.warehouse import Warehouse
from tests.projects import ROOT, crossfoot, data_files
from tests.test_docs import sections

FIXTURES = ROOT / "tests" / "fixtures"


def interface():
    """Every public name, each with its arguments, options or keys."""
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
    }


def test_the_public_names_are_exactly_those_promised():
    assert interface() == json.loads((FIXTURES / "interface.json").read_text())


def test_the_methods_import_no_infrastructure():
    code = (
        "import sys; from crossfoot.methods import *; print({'prefect', 'duckdb', "
        "'great_expectations', 'pandera'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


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
    before, after = data_files(first), data_files(second)
    for name in (name for name in before if name.endswith(".csv")):
        assert after[name].partition(b"\n")[0].startswith(before[name].partition(b"\n")[0])
