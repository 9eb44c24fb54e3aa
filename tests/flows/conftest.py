import os
import signal
import socket
import subprocess
import time
from dataclasses import dataclass

import pytest

from crossfoot.offline import stay_offline
from tests.projects import COMMAND, Project

MARKER = "ZQX-MARKER-8675309"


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
        """Through Prefect's own HTTP client, which tries again when the server is busy."""
        from prefect.client.base import PrefectHttpxSyncClient

        with PrefectHttpxSyncClient(base_url=self.url, trust_env=False, timeout=90) as client:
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

    def start(self, deployment, **parameters):
        (found,) = until(lambda: self.post("deployments/filter", deployments={"name": {"any_": [deployment]}}))
        return self.post(f"deployments/{found['id']}/create_flow_run", parameters=parameters)

    def finish(self, run):
        return self.ended(id={"any_": [run["id"]]})


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """One real `crossfoot serve` for all the tests, with a schedule that fires every ten seconds."""
    project, home, port = (
        Project(tmp_path_factory.mktemp("served")).with_farms(),
        tmp_path_factory.mktemp("prefect"),
        free_port(),
    )
    project.write("again.csv", "id,workers\nF0000,3\nF0001,4\nF0002,1\n").extend(
        '[reinterview]\npath = "again.csv"\nvariables = "workers"\n'
    )
    project.edit("census.csv", "F0399", MARKER)
    env = isolated(home) | {
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
    }
    command = [
        COMMAND,
        "serve",
        project.spec,
        "--port",
        str(port),
        "--cron",
        "* * * * * */10",
        "--timezone",
        "Europe/Rome",
    ]
    log = project.folder / "serve.log"
    with log.open("w") as output, subprocess.Popen(command, env=env, stdout=output, stderr=output) as process:
        try:
            until(lambda: process.poll() is not None or "Prefect UI" in log.read_text())
            assert f"Prefect UI: http://127.0.0.1:{port}" in log.read_text()
            yield Served(project, f"http://127.0.0.1:{port}/api", env)
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(300)
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))
    for path in [log, *(path for path in home.rglob("*") if path.is_file())]:
        assert MARKER.encode() not in path.read_bytes(), path
