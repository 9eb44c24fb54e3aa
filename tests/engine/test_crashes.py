"""Nothing is lost: real processes are killed, starved of disk, and raced."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading

import duckdb
import pytest

from crossfoot.engine.refusals import refusals_only
from crossfoot.release.folders import Folders
from crossfoot.tasks.pipeline import STAGES
from tests.projects import COMMAND, crossfoot, data_files

# For each stage that it is told, it forks a run and says how that ended. The run is killed when the stage has done its
# work but not committed it; for publish, just before the rename.
KILLER = """
import importlib, os, signal, sys
import crossfoot, great_expectations

for line in sys.stdin:
    stage = importlib.import_module(f"crossfoot.tasks.{line.strip()}.work")
    if not os.fork():
        name = "seal" if line.strip() == "publish" else "run"
        work = getattr(stage, name)
        setattr(stage, name, lambda *given, **keys: (work(*given, **keys), os.kill(os.getpid(), signal.SIGKILL)))
        try:
            crossfoot.run(sys.argv[1], prefect=False)
        finally:
            os._exit(1)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
EVERY_STAGE = """
[reinterview]
path = "again.csv"
variables = "workers"
[[imputation]]
variables = "acres"
[disclosure]
[[analyses]]
name = "mean"
method = "regression_mean"
y = "workers"
means = { acres = 70 }
population_size = 1000
"""


def test_a_run_killed_in_each_stage_leaves_no_trace_and_the_next_one_completes(published):
    before = data_files(published.releases[0])
    published.publish("--out", published.folder / "fresh")  # suppression reads the earlier release
    shutil.rmtree(published.folder / "fresh/warehouse")
    published.write("again.csv", "id,workers\nF0000,3\nF0001,4\nF0002,1\n").extend(EVERY_STAGE).correct(
        "F0000,tenure,1,2,"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLER, published.spec], **pipes) as killer:
        for stage in STAGES:
            print(stage.name, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL
            assert [data_files(release) for release in published.releases] == [before]
    second = published.publish()
    assert crossfoot("verify", second).exit_code == 0
    published.publish("--out", published.folder / "fresh")
    assert data_files(second) == data_files(published.folder / "fresh/releases/0002")


def test_a_write_that_fails_is_refused_and_the_next_run_completes(project):
    farms = project.with_farms(30_000)
    before = data_files(farms.publish())
    farms.correct("F0000,tenure,1,2,")
    for stage, room in (("ingest", 20_000), ("tabulate", 100_000)):
        farms.publish("--until", stage)
        done = subprocess.run(
            [COMMAND, "run", farms.spec, "--no-prefect"],
            preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            capture_output=True,
            text=True,
        )
        assert (done.returncode, "Check the room on the disk" in done.stderr) == (3, True), done.stderr
        assert [data_files(release) for release in (farms.folder / "releases").iterdir()] == [before]
    assert farms.publish().name == "0002"


def test_of_two_runs_at_once_one_publishes_and_the_other_waits_or_exits_6(farms):
    runs = [subprocess.Popen([COMMAND, "run", farms.spec, "--no-prefect"]) for _ in range(2)]
    assert sorted(run.wait() for run in runs) in ([0, 0], [0, 6])
    assert [crossfoot("verify", release).exit_code for release in farms.releases] == [0]


def test_an_analyst_with_the_warehouse_open_is_exit_6(published):
    with duckdb.connect(published.folder / "warehouse/warehouse.duckdb", read_only=True):
        done = subprocess.run([COMMAND, "run", published.spec, "--no-prefect"], capture_output=True, text=True)
    assert (done.returncode, "Close that connection" in done.stderr) == (6, True)


def test_an_interrupted_query_is_not_taken_for_a_bug(tmp_path):
    connection = duckdb.connect()
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGUSR1)).start()
    usual = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), refusals_only(Folders(tmp_path)):
        connection.execute("SELECT max(hash(range)) FROM range(100_000_000_000)")
    signal.signal(signal.SIGUSR1, usual)
    connection.interrupt()
