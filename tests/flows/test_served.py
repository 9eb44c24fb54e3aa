"""On a real Prefect server. When it stops, the fixture searches its log and its database for MARKER."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import pytest
from filelock import FileLock

from tests.flows.conftest import MARKER, free_port, until
from tests.projects import COMMAND, ROOT, SCHOOLS, crossfoot, data_files

BIN = Path(COMMAND).parent
STAGES = ["ingest", "validate", "calibrate", "round", "measure", "tabulate", "audit", "publish"]


@pytest.fixture(scope="module")
def scheduled(served):
    """The first scheduled run. The schedule is then removed, to leave the other tests in peace."""
    until(lambda: served.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["RUNNING", "COMPLETED"]}}}))
    (deployment,) = served.post("deployments/filter")
    httpx.delete(
        f"{served.url}/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}", trust_env=False
    ).raise_for_status()
    run = served.ended()
    until(lambda: not served.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["RUNNING", "PENDING"]}}}))
    return run


def test_a_scheduled_run_shows_its_stages_logs_and_artifacts(served, scheduled):
    assert scheduled["auto_scheduled"]
    assert scheduled["name"].startswith("farms ")
    assert scheduled["state"]["message"] == "Published release 0001"
    assert {name: task["state_name"] for name, task in served.tasks(scheduled, 8).items()} == dict.fromkeys(
        STAGES, "Completed"
    )
    artifacts = {artifact["key"]: json.loads(artifact["data"]) for artifact in served.of_run("artifacts", scheduled)}
    assert {f"farms-{key}" for key in ("validation", "control-fit", "measurement-variance", "audit", "release")} <= set(
        artifacts
    )
    assert artifacts["farms-release"][0]["release"] == "0001"
    assert until(lambda: [log for log in served.of_run("logs", scheduled) if "4 controls met" in log["message"]])


def test_a_run_from_a_chosen_stage_waits_for_a_busy_warehouse_and_marks_what_it_reused(served, scheduled):
    with FileLock(served.project.folder / "warehouse" / "lock"):
        run = served.start("farms", from_stage="tabulate")
        until(
            lambda: [
                task for task in served.of_run("task_runs", run) if task["state_name"] in ("AwaitingRetry", "Retrying")
            ]
        )
    assert served.finish(run)["state"]["message"] == "Nothing has changed since release 0001"
    tasks = served.tasks(run, 8)
    assert [task["state_name"] for task in tasks.values()] == ["Reused"] * 5 + ["Completed"] * 3
    assert tasks["ingest"]["run_count"] > 1


def test_bad_data_fails_once_with_our_message_and_a_notification(served, scheduled, farms):
    heard = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Webhook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        notify = [sys.executable, ROOT / "deploy/notify.py", f"http://127.0.0.1:{hook.server_port}/"]
        subprocess.run(notify, env=served.env | {"PREFECT_API_URL": served.url}, check=True)
        farms.edit("census.csv", "12.5,3", f"{MARKER},3")
        run = served.finish(served.start("farms", spec=str(farms.spec)))
        until(lambda: heard, 60)
        hook.shutdown()
    assert run["state_name"] == "Failed"
    assert "acres is not a number: 1 time (census.csv row 2)" in run["state"]["message"]
    assert "acres is not a number" in heard[0]
    assert [(task["state_name"], task["run_count"]) for task in served.tasks(run, 2).values()] == [
        ("Completed", 1),
        ("Failed", 1),
    ]
    assert MARKER in (farms.folder / "problems.csv").read_text()
    assert MARKER not in json.dumps([run, heard, served.of_run("logs", run), served.of_run("artifacts", run)])


def test_run_finds_the_served_server_and_keeps_its_exit_code(served, scheduled, farms):
    farms.edit("census.csv", "North,01,", f"North,{MARKER},").edit(
        "survey.toml", 'name = "land"', 'name = "land"\nwhere = "county = 1"'
    )
    done = subprocess.run([COMMAND, "run", farms.spec], env=served.env, capture_output=True, text=True)
    assert done.returncode == 3
    assert served.url.removesuffix("/api") in done.stdout
    assert "Traceback" not in done.stderr
    assert MARKER not in done.stdout + done.stderr


def test_prefect_yaml_runs_on_a_process_worker(served, scheduled, farms):
    env = served.env | {
        "PREFECT_API_URL": served.url,
        "CROSSFOOT_SPEC": str(farms.spec),
        "PREFECT_WORKER_QUERY_SECONDS": "1",
    }
    farms.write("prefect.yaml", (ROOT / "deploy/prefect.yaml").read_text())
    start = [
        BIN / "prefect",
        "worker",
        "start",
        "--pool",
        "crossfoot",
        "--type",
        "process",
        "--install-policy",
        "never",
    ]
    with subprocess.Popen(start, env=env, cwd=farms.folder) as worker:
        try:
            until(lambda: served.post("work_pools/filter"))
            subprocess.run([BIN / "prefect", "--no-prompt", "deploy", "--all"], env=env, cwd=farms.folder, check=True)
            assert served.finish(served.start("nightly"))["state"]["message"] == "Published release 0001"
        finally:
            worker.terminate()
    assert len(farms.releases) == 1


def test_dask_loses_a_worker_and_still_gives_the_single_machine_tables(served, scheduled, project):
    from distributed import Client

    spec = (SCHOOLS / "survey.toml").read_text().replace('"stratified.csv"', f"'{SCHOOLS / 'stratified.csv'}'")
    spec = spec.replace('"controls.csv"', f"'{SCHOOLS / 'controls.csv'}'")
    project.write(
        "survey.toml",
        spec.replace("[design]", '[design]\nreplicates = { method = "bootstrap", count = 200, export = true }'),
    )
    alone = data_files(project.publish())

    address, out = f"tcp://127.0.0.1:{free_port()}", project.folder / "spread"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[BIN / "dask", "scheduler", "--port", address.rpartition(":")[2], *quiet]]
    commands += [[BIN / "dask", "worker", address, "--nthreads", "1", "--no-nanny", *quiet]] * 2
    processes = [subprocess.Popen(command, env=served.env, cwd=project.folder) for command in commands]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            processes.append(
                subprocess.Popen([COMMAND, "run", project.spec, "--out", out, "--dask", address], env=served.env)
            )
            while not list(out.glob("warehouse/scratch/*/result-*.parquet")):
                assert processes[-1].poll() is None
            processes[1].kill()
            assert len(list(out.glob("warehouse/scratch/*/result-*.parquet"))) < 10
            assert processes[-1].wait(240) == 0
            assert len(client.nthreads()) == 1
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()
    assert data_files(out / "releases/0001") == alone


def test_serve_refuses_to_listen_beyond_loopback_without_a_password(farms, monkeypatch):
    monkeypatch.delenv("PREFECT_SERVER_API_AUTH_STRING", raising=False)
    result = crossfoot("serve", farms.spec, "--host", "0.0.0.0")
    assert (result.exit_code, "Without a password" in result.output) == (2, True)
    assert "not a time zone" in crossfoot("serve", farms.spec, "--cron", "0 2 * * *", "--timezone", "Rome").output
    assert "not a cron schedule" in crossfoot("serve", farms.spec, "--cron", "nightly", "--timezone", "UTC").output
