import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import crossfoot

RECORDS_PER = """
from crossfoot.methods.tables.statistics.statistic import Statistic


class RecordsPer(Statistic):
    form = "records_per(variable)"

    def heading(self, label, by):
        return f"Records for each of the {label(self.variables[0])}"

    def quantity(self, values):
        return values.ratio(values.counted(self.variables), values.amounts(self.variables[0]))

    def reveals(self, of):
        return [of.total(self.variables[0]), of.count(*self.variables)]
"""


def test_a_new_statistic_takes_one_file_and_one_line(farms):
    """In a copy of the package, it is estimated, protected and published as its ratio by other means is."""
    copy = shutil.copytree(Path(crossfoot.__file__).parent, farms.folder / "src/crossfoot")
    (copy / "methods/tables/statistics/records_per.py").write_text(RECORDS_PER)
    farms.edit(
        "src/crossfoot/methods/tables/statistics/__init__.py",
        "    mean.Mean\n",
        "    mean.Mean\n    records_per.RecordsPer\n",
    )

    census = pd.read_csv(farms.folder / "census.csv", dtype=str)
    census.loc[1::7, "acres"], census.loc[0, "county"] = None, "09"
    farms.write("census.csv", census).edit("survey.toml", '"mean(acres)"', '"records_per(acres)", "ratio(one, acres)"')
    farms.edit("survey.toml", "[calibration]", 'one = { type = "number", expression = "1" }\n[calibration]')
    farms.extend('[disclosure]\n[integer_weights]\nmethod = "none"\n')
    program = "import crossfoot, sys; crossfoot.run(sys.argv[1], prefect=False)"
    subprocess.run(
        [sys.executable, "-c", program, farms.spec], env=os.environ | {"PYTHONPATH": str(copy.parent)}, check=True
    )

    for side in ("internal", "public"):
        new, old = (
            farms.table("land", side).xs(text, level="statistic")
            for text in ("records_per(acres)", "ratio(one, acres)")
        )
        assert new["flag"].tolist() == old["flag"].tolist()
        for column in ("estimate", "se", "ci_low"):
            assert pd.to_numeric(new[column]).tolist() == pytest.approx(
                pd.to_numeric(old[column]).tolist(), nan_ok=True
            )
    assert new.loc[("North", "09", "Total"), "flag"] == "suppressed"
    assert "Records for each of the acres" in (farms.releases[-1] / "public/index.html").read_text()


def test_reading_a_spec_and_planning_load_no_heavy_library():
    code = (
        "import sys, crossfoot.cli, crossfoot.flows; print({'pandas', 'scipy', 'numba', 'prefect'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
