"""A survey in a temporary folder, and the commands run on it."""

import json
import shutil
import sys
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from crossfoot.cli import app

ROOT = Path(__file__).parent.parent
SCHOOLS = ROOT / "examples" / "schools"
COMMAND = str(Path(sys.executable).parent / "crossfoot")

WEIGHTED = '[design]\nweight = "w"\n'
UNROUNDED = '[integer_weights]\nmethod = "none"\n'
FARMS = """
name = "farms"
[census]
path = "census.csv"
id = "id"
[variables]
region = { type = "category", levels = ["North", "South"] }
county = { type = "category", within = "region" }
tenure = { type = "category", levels = { 1 = "Owner", 2 = "Tenant" } }
acres = { type = "number", min = 0 }
workers = { type = "integer", max = 50 }
size = { from = "acres", breaks = [50], labels = ["Small", "Large"] }
[calibration]
controls = "controls.csv"
[[tables]]
name = "land"
by = ["region", "county", "size"]
statistics = ["count", "total(acres)", "mean(acres)"]
[[tables]]
name = "labour"
by = ["region", "tenure"]
statistics = ["count", "share", "total(workers)"]
"""


def crossfoot(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


class Project:
    def __init__(self, folder):
        self.folder, self.spec = folder, folder / "survey.toml"

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, index=False)
        else:
            path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
        return self

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        return self.write(name, text.replace(old, new, 1))

    def extend(self, text):
        return self.write("survey.toml", self.spec.read_text() + dedent(text))

    def correct(self, lines, header="id,variable,old,new,reason"):
        if "corrections =" not in self.spec.read_text():
            self.write("survey.toml", 'corrections = "corrections.csv"\n' + self.spec.read_text())
        return self.write("corrections.csv", f"{header}\n{lines}\n")

    def with_farms(self, count=400):
        generator = np.random.default_rng(1)
        county = generator.integers(4, size=count)
        census = pd.DataFrame(
            {
                "id": [f"F{number:04d}" for number in range(count)],
                "region": np.where(county < 2, "North", "South"),
                "county": [f"0{number + 1}" for number in county],
                "tenure": generator.integers(1, 3, count),
                "acres": generator.lognormal(3.8, 1, count).round(2),
                "workers": generator.integers(0, 9, count),
            }
        )
        census.loc[0, ["region", "county", "tenure", "acres", "workers"]] = ["North", "01", 1, 12.5, 3]
        totals = {"North,": 0.66, "South,": 0.7, ",Owner": 0.71, ",2": 0.65}
        controls = "region,tenure,total\n" + "".join(f"{cell},{round(k * count)}\n" for cell, k in totals.items())
        return self.write("census.csv", census).write("controls.csv", controls).write("survey.toml", FARMS)

    def small(self, census, variables, more="", *, statistics=("count",), controls=None, path="census.csv"):
        """A survey with one table, main, by g. Lines of text may be separated by spaces."""
        if census is not None:
            self.write(path, census.replace(" ", "\n") + "\n" if isinstance(census, str) else census)
        if controls:
            self.write("controls.csv", controls.replace(" ", "\n") + "\n")
            more += '\n[calibration]\ncontrols = "controls.csv"'
        declared = {"g": "category"} | variables
        lines = [f"{name} = " + (kind if "{" in kind else f'{{ type = "{kind}" }}') for name, kind in declared.items()]
        return self.write(
            "survey.toml",
            f'name = "small"\n[census]\npath = {json.dumps(path)}\nid = "id"\n[variables]\n{chr(10).join(lines)}\n'
            f'[[tables]]\nname = "main"\nby = ["g"]\nstatistics = {json.dumps(statistics)}\n{more}\n',
        )

    def figures(self, column="estimate", statistic="count"):
        """One column of the table main, by level."""
        return self.table("main").xs(statistic, level="statistic")[column].to_dict()

    def account(self):
        return {step: int(count) for step, count in self.read("internal/account.csv").to_numpy() if count != "0"}

    def warnings(self):
        return " ".join(self.manifest()["warnings"])

    def run(self, *options):
        return crossfoot("run", self.spec, "--no-prefect", *options)

    def publish(self, *options):
        result = self.run(*options)
        assert result.exit_code == 0, result.output
        return self.releases[-1] if self.releases else None

    def refusal(self, exit_code, *options):
        before = self.releases
        result = self.run(*options)
        assert result.exit_code == exit_code, result.output
        assert "Traceback" not in result.output
        assert self.releases == before
        return result.output

    @property
    def releases(self):
        return sorted(self.folder.glob("releases/[0-9]*"))

    def read(self, name, **options):
        path = self.releases[-1] / name
        return (
            pd.read_parquet(path)
            if name.endswith("parquet")
            else pd.read_csv(path, keep_default_na=False, **({"dtype": str} | options))
        )

    def table(self, name, side="internal"):
        cells = self.read(f"{side}/tables/{name}.csv")
        return cells.set_index(list(cells.columns[: cells.columns.get_loc("statistic") + 1])).sort_index()

    def manifest(self):
        return json.loads((self.releases[-1] / "manifest.json").read_text())

    def ran(self):
        return [stage["name"] for stage in self.manifest()["stages"] if stage["status"] == "ran"]

    def problems(self):
        return pd.read_csv(self.folder / "problems.csv", dtype=str, keep_default_na=False)


def data_files(release):
    """The bytes of a release's CSV and Parquet files."""
    paths = sorted(path for path in release.rglob("*") if path.suffix in (".csv", ".parquet"))
    return {path.relative_to(release).as_posix(): path.read_bytes() for path in paths}


def fresh(project):
    project.publish("--out", project.folder / "fresh")
    files = data_files(project.folder / "fresh/releases/0001")
    shutil.rmtree(project.folder / "fresh")
    return files
