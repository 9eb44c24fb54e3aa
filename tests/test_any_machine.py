"""The machine must not matter."""

import os
import re
import shutil
import subprocess

import pytest

from crossfoot import machine
from tests.projects import COMMAND, ROOT


def test_times_are_in_utc_whatever_the_zone_and_the_locale(project):
    day = """{ type = "category", expression = "day(seen::TIMESTAMPTZ) || '/' || year(seen::TIMESTAMPTZ)" }"""
    project.small("id,seen 1,2027-03-01T23:00:00+00", {"seen": "category", "g": day})
    env = os.environ | {"TZ": "Asia/Tokyo", "LC_ALL": "th_TH.UTF-8"}
    subprocess.run([COMMAND, "run", project.spec, "--no-prefect"], env=env, check=True)
    assert project.figures() == {"1/2027": "1", "Total": "1"}


def test_stored_machine_code_gives_the_weights_of_fresh_code(farms):
    farms.publish()  # which stores it, if no run has yet
    farms.extend('[integer_weights]\nbalance = "tables"\n')
    subprocess.run([COMMAND, "run", farms.spec, "--no-prefect", "--out", farms.folder / "stored"], check=True)
    farms.publish()
    stored = farms.folder / "stored/releases/0001/internal/weights.parquet"
    assert stored.read_bytes() == (farms.releases[-1] / "internal/weights.parquet").read_bytes()


@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/b/memory.max": "max", "sys/fs/cgroup/a/memory.max": "5000"},
        {"proc/self/cgroup": "3:cpu:/\n4:memory:/docker/x", "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000"},
    ],
)
def test_a_containers_cap_is_the_memory(project, files):
    assert machine.memory(project.folder) > 10**8
    for name, text in files.items():
        project.write(name, text)
    assert machine.memory(project.folder) == 5000


@pytest.mark.parametrize("name", ["con", "AUX.2027", "com1"])
def test_a_name_that_windows_forbids_is_refused(farms, name):
    assert "on Windows" in farms.edit("survey.toml", '"land"', f'"{name}"').refusal(2)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("unit", sorted((ROOT / "deploy/systemd").iterdir()), ids=lambda path: path.name)
def test_the_units_are_sandboxed(unit):
    said = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", said.stdout)[1]) < 2.5
