import sqlite3
import subprocess
from contextlib import closing

from tests.flows.conftest import free_port, isolated
from tests.projects import COMMAND


def test_the_demo_needs_no_set_up_and_leaves_its_history_for_the_ui(tmp_path):
    done = subprocess.run(
        [COMMAND, "demo", "--records", "16000"],
        cwd=tmp_path,
        env=isolated(tmp_path / "home"),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Published demo/releases/0001" in done.stdout
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as history:
        states = dict(history.execute("SELECT name, state_name FROM task_run").fetchall())
    assert {"ingest", "measure", "publish"} <= set(states)
    assert set(states.values()) == {"Completed"}


def test_a_named_server_that_is_down_is_a_clear_refusal(farms):
    env = isolated(farms.folder / "home") | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    done = subprocess.run([COMMAND, "run", farms.spec], env=env, capture_output=True, text=True)
    assert (done.returncode, "does not answer" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
