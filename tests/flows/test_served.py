"""On a real Prefect server. When it stops, the fixture searches its log and its database for MARKER."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest
from filelock import FileLock

from tests.flows.conftest import MARKER, alerts, free_port, until
from tests.projects import COMMAND, ROOT, SCHOOLS, crossfoot, data_files

BIN = Path(COMMAND).parent
STAGES = ["ingest", "validate", "calibrate", "round", "measure", "tabulate", "audit", "publish"]


@pytest.fixture(scope="module")
def scheduled(served):
    """The first scheduled run. The schedule is then removed, to leave the other tests in peace."""
    until(lambda: served.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["RUNNING", "COMPLETED"]}}}))
    (deployment,) = served.post("deployments/filter")
    served.call("DELETE", f"deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}")
    run = served.ended()
    until(lambda: not served.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["RUNNING", "PENDING"]}}}))
    return run


def test_a_scheduled_run_shows_its_stages_logs_and_artifacts(served, scheduled):
    assert scheduled["auto_scheduled"]
    assert scheduled["name"].startswith("farms ")
    assert scheduled["state"]["message"].startswith("Published release 0001")
    assert {name: task["state_name"] for name, task in served.tasks(scheduled, 8).items()} == dict.fromkeys(
        STAGES, "Completed"
    )
    artifacts = {artifact["key"]: json.loads(artifact["data"]) for artifact in served.of_run("artifacts", scheduled)}
    assert {f"farms-{key}" for key in ("validation", "control-fit", "measurement-variance", "audit", "release")} <= set(
        artifacts
    )
    assert artifacts["farms-release"][0]["report"].endswith("releases/0001/internal/report.html")
    assert until(lambda: [log for log in served.of_run("logs", scheduled) if "4 controls met" in log["message"]])


def test_each_task_has_an_edge_from_the_stages_whose_results_it_reads(served, scheduled):
    tasks = served.tasks(scheduled, 8)
    names = {task["id"]: name for name, task in tasks.items()}
    edges = {
        name: {names[edge["id"]] for edge in task["task_inputs"].get("wait_for", [])} for name, task in tasks.items()
    }
    assert edges == {
        "ingest": set(),
        "validate": {"ingest"},
        "calibrate": {"validate"},
        "round": {"validate", "calibrate"},
        "measure": {"validate", "calibrate"},
        "tabulate": {"validate", "calibrate", "round"},
        "audit": {"ingest", "validate", "calibrate", "round", "measure", "tabulate"},
        "publish": {"audit"},
    }


@contextmanager
def busy_front(served, is_busy):
    """The served server, behind a front on loopback that answers 503 to the requests that `is_busy` picks."""

    class Front(BaseHTTPRequestHandler):
        def answer(self):
            body, status, content = self.rfile.read(int(self.headers["Content-Length"] or 0)), 503, b"{}"
            if not is_busy(self.command, self.path):
                address, kind = served.url.removesuffix("/api") + self.path, {"Content-Type": "application/json"}
                reply = httpx.request(self.command, address, content=body, headers=kind, trust_env=False, timeout=90)
                status, content = reply.status_code, reply.content
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PATCH = do_PUT = answer  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", 0), Front) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        yield served.env | {"PREFECT_API_URL": f"http://127.0.0.1:{front.server_port}/api"}
        front.shutdown()


def test_a_busy_server_delays_a_run_and_does_not_fail_it(served, scheduled, farms):
    seen = set()

    def the_first_time(method, path):
        return path in ("/api/flows/filter", "/api/flow_runs/", "/api/artifacts/") and not (
            path in seen or seen.add(path)
        )

    with busy_front(served, the_first_time) as env:
        done = subprocess.run([COMMAND, "run", farms.spec], env=env, capture_output=True, text=True)
    assert (done.returncode, len(farms.releases), len(seen)) == (0, 1, 3), done.stderr


@pytest.mark.drill
def test_a_server_that_stays_busy_is_exit_6_before_the_work_and_only_a_note_after_it(served, scheduled, farms):
    def run(is_busy):
        with busy_front(served, is_busy) as env:
            env |= {"PREFECT_CLIENT_MAX_RETRIES": "0"}
            return subprocess.run([COMMAND, "run", farms.spec], env=env, capture_output=True, text=True)

    before = run(lambda *_: True)
    assert (before.returncode, "stays busy" in before.stderr, farms.releases) == (6, True, [])
    after = run(lambda *_: bool(farms.releases))
    assert (after.returncode, "may be incomplete" in after.stdout, len(farms.releases)) == (0, True, 1), after.stderr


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
    with alerts(served) as heard:
        farms.edit("census.csv", "12.5,3", f"{MARKER},3")
        run = served.finish(served.start("farms", "march-fix", spec=str(farms.spec)))
        until(lambda: heard)
    assert run["name"] == "march-fix"
    (problems,) = [one for one in served.of_run("artifacts", run) if one["key"] == "farms-problems"]
    assert "acres is not a number" in problems["data"]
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
            worker.kill()  # on a busy machine, it can miss a request to stop
    assert len(farms.releases) == 1


@pytest.mark.drill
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
        with Client(address, timeout=240, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=240)
            processes.append(
                subprocess.Popen([COMMAND, "run", project.spec, "--out", out, "--dask", address], env=served.env)
            )
            while not list(out.glob("warehouse/scratch/*/result-*.parquet")):
                assert processes[-1].poll() is None
                time.sleep(0.01)
            processes[1].kill()
            assert len(list(out.glob("warehouse/scratch/*/result-*.parquet"))) < 10
            assert processes[-1].wait(600) == 0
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
