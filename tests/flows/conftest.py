import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from crossfoot.offline import stay_offline
from tests.projects import COMMAND, ROOT, Project

MARKER = "ZQX-MARKER-8675309"


BRISK = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(found, seconds=400):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.5)
    return result


def isolated(home):
    """An environment in which Prefect knows nothing of this machine's own settings."""
    stay_offline()
    return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_API")} | {
        "PREFECT_HOME": str(home)
    }


@dataclass
class Served:
    project: Project
    url: str
    env: dict

    def call(self, method, path, **body):
        """Through Prefect's own HTTP client, which tries again when the server is busy. It is plain HTTP."""
        from prefect.client.base import PrefectHttpxSyncClient

        with PrefectHttpxSyncClient(base_url=self.url, trust_env=False, verify=False, timeout=90) as client:
            return client.request(method, f"/{path}", json=body)

    def post(self, path, **body):
        return self.call("POST", path, **body).json()

    def of_run(self, kind, run):
        if kind == "logs":
            return self.post("logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})
        return self.post(f"{kind}/filter", flow_runs={"id": {"any_": [run["id"]]}})

    def ended(self, **filters):
        final = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return until(lambda: self.post("flow_runs/filter", flow_runs=final | filters, sort="START_TIME_ASC"))[0]

    def tasks(self, run, count):
        def settled():
            found = self.of_run("task_runs", run)
            return len(found) >= count and all(task["end_time"] for task in found) and found

        return {task["name"]: task for task in sorted(until(settled), key=lambda task: task["start_time"])}

    def deployment(self, name):
        (found,) = until(lambda: self.post("deployments/filter", deployments={"name": {"any_": [name]}}))
        return found

    def start(self, deployment, name=None, **parameters):
        named = {"name": name} if name else {}
        return self.post(
            f"deployments/{self.deployment(deployment)['id']}/create_flow_run", parameters=parameters, **named
        )

    def runs(self, state):
        return self.post("flow_runs/filter", flow_runs={"state": {"name": {"any_": [state]}}})

    def finish(self, run):
        return self.ended(id={"any_": [run["id"]]})


@contextmanager
def serving(env, log, *arguments):
    """A real `crossfoot serve`, once it is up. It must stop cleanly."""
    with (
        log.open("w") as output,
        subprocess.Popen([COMMAND, "serve", *arguments], env=env, stdout=output, stderr=output) as process,
    ):
        try:
            until(lambda: process.poll() is not None or "Ctrl-C" in log.read_text())
            assert "Prefect UI: http://127.0.0.1:" in log.read_text()
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(300)
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()


@contextmanager
def alerts(served):
    """What a webhook on loopback hears, after notify.py has been run for it twice."""
    heard = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Webhook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        script = (
            f"import runpy; [runpy.run_path({str(ROOT / 'deploy/notify.py')!r}, run_name='__main__') for _ in 'ab']"
        )
        notify = [sys.executable, "-c", script, f"http://127.0.0.1:{hook.server_port}/"]
        subprocess.run(notify, env=served.env | {"PREFECT_API_URL": served.url}, check=True)
        yield heard
        hook.shutdown()


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One real `crossfoot serve` for a file's tests, with a schedule that fires every twenty seconds."""
    project, home, port = (
        Project(tmp_path_factory.mktemp("served")).with_farms(),
        tmp_path_factory.mktemp("prefect"),
        free_port(),
    )
    project.write("again.csv", "id,workers\nF0000,3\nF0001,4\nF0002,1\n").extend(
        '[reinterview]\npath = "again.csv"\nvariables = "workers"\n'
    )
    project.edit("census.csv", "F0399", MARKER)
    env, log = isolated(home) | BRISK, project.folder / "serve.log"
    with serving(env, log, project.spec, "--port", str(port), "--cron", "* * * * * */20", "--timezone", "Europe/Rome"):
        yield Served(project, f"http://127.0.0.1:{port}/api", env)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))
    for path in [log, *(path for path in home.rglob("*") if path.is_file())]:
        assert MARKER.encode() not in path.read_bytes(), path
