"""Surveys left on a schedule, on a real server, with an operator and a signer in a browser."""

import json
import re
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from filelock import FileLock

from tests.flows.conftest import BRISK, Served, alerts, free_port, isolated, serving, until
from tests.projects import COMMAND, Project

SILENCE = 30
NIGHTLY = ("--cron", "0 2 1 1 *", "--timezone", "UTC")


def survey(folder, name, more=""):
    project = Project(folder).small("id,g " + " ".join(f"{k},{'AB'[k % 2]}" for k in range(9)), {}, more)
    return project.edit("survey.toml", '"small"', f'"{name}"')


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The server, and a way to serve more on it. The `serve` that started it has been stopped since."""
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    env = isolated(folder / "home") | BRISK | {"CROSSFOOT_SILENCE_SECONDS": str(SILENCE)}
    first, one, other = (survey(folder / name, name) for name in ("first", "one", "other"))
    with ExitStack() as held:
        with serving(env, folder / "first.log", first.spec, "--port", str(port)):
            held.enter_context(serving(env, folder / "two.log", one.spec, other.spec, *NIGHTLY))
        yield Served(one, f"http://127.0.0.1:{port}/api", env)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


@pytest.fixture(scope="module")
def heard(site):
    with alerts(site) as messages:
        yield messages


@contextmanager
def looking_at(browser, site, path):
    page, address = browser.new_page(viewport={"width": 1400, "height": 900}), site.url.removesuffix("/api")
    page.set_default_timeout(180_000)
    page.goto(f"{address}/v2/{path}")
    yield page
    page.close()


def press(page, button, path):
    """Again while the server says that it is busy, since Prefect's UI does not retry by itself."""

    def is_taken():
        with page.expect_response(lambda answer: path in answer.url and answer.request.method != "GET") as asked:
            button.click()
        return asked.value.status != 503

    until(is_taken)


def test_two_surveys_are_served_together_and_outlast_the_first_serve(site, heard, browser):
    runs = [site.start(name) for name in ("one", "other")]
    assert [site.finish(run)["state"]["message"] for run in runs] == ["Published release 0001"] * 2
    until(lambda: sum("Published release 0001. The report is" in message for message in heard) == 2)
    with looking_at(browser, site, "runs") as page:
        for name in ("one", "other"):
            page.get_by_text(re.compile(rf"^{name} \d{{4}}-")).first.wait_for()


def test_a_copy_does_not_take_over_the_live_deployment(site, tmp_path):
    before = site.deployment("one")
    done = subprocess.run(
        [COMMAND, "serve", survey(tmp_path, "one").spec], env=site.env, capture_output=True, text=True, timeout=400
    )
    assert (done.returncode, "Give this spec another name" in done.stderr) == (2, True)
    after = site.deployment("one")
    assert (after["parameters"], after["schedules"]) == (before["parameters"], before["schedules"])
    assert subprocess.run([COMMAND, "serve", site.project.spec], env=site.env, timeout=400).returncode == 6


def test_a_scheduled_run_is_approved_in_the_browser_and_a_pause_outlasts_a_restart(site, heard, browser, tmp_path):
    project = survey(tmp_path, "signed", "[release]\napproval = true")
    command = (site.env, tmp_path / "log", project.spec, "--cron", "* * * * * */30", "--timezone", "UTC")

    def is_paused():
        deployment = site.deployment("signed")
        return deployment["paused"] or not deployment["schedules"][0]["active"]

    def suspended():
        return [one for one in site.runs("Suspended") if one["id"] == run["id"]]

    with serving(*command):
        run = until(lambda: site.runs("Suspended"))[0]
        assert (run["auto_scheduled"], project.releases) == (True, [])
        with looking_at(browser, site, f"deployments/deployment/{site.deployment('signed')['id']}") as page:
            press(page, page.get_by_role("switch").first, "/schedules/")
            until(is_paused)
        # A run that was already due would ask in its turn, at the moment when the first one is resumed.
        until(lambda: not any(site.runs(state) for state in ("Late", "AwaitingConcurrencySlot", "Pending", "Running")))
        code = re.search(r"<code>(\w{8})</code>", (tmp_path / "pending/internal/report.html").read_text())[1]
        for typed in ("12345678", code):
            with looking_at(browser, site, f"runs/flow-run/{run['id']}") as page:
                page.get_by_role("button", name="Open menu").first.click()
                page.get_by_role("menuitem", name="Resume").click()
                page.get_by_text("Read the report" if typed != code else "That is not the code").wait_for()
                for place, text in enumerate((typed, "head of unit")):
                    page.get_by_role("dialog").get_by_role("textbox").nth(place).fill(text)
                press(page, page.get_by_role("dialog").get_by_role("button", name="Resume"), "/resume")
                until(lambda run=run: [one["state_id"] for one in suspended()] != [run["state_id"]])
            (run,) = until(suspended) if typed != code else [run]
        assert site.finish(run)["state"]["message"] == "Published release 0001"
        until(lambda: not site.runs("Running") and not site.runs("Pending"))
    assert json.loads((tmp_path / "releases.json").read_text())["releases"][0]["approved_by"] == "head of unit"
    assert sum("Release 0001 waits for approval" in message for message in heard) == 1
    with serving(*command):
        assert "It is paused" in (tmp_path / "log").read_text()
        time.sleep(3)
        assert is_paused()


@pytest.mark.drill
def test_a_killed_workers_run_turns_crashed_and_alerts_once(site, heard, browser, tmp_path):
    project = survey(tmp_path, "killed")
    (tmp_path / "warehouse").mkdir()
    with (
        FileLock(tmp_path / "warehouse/lock"),
        subprocess.Popen([COMMAND, "serve", project.spec], env=site.env) as worker,
    ):
        try:
            run = site.start("killed")
            until(lambda: site.of_run("task_runs", run))
        finally:
            for process in [psutil.Process(worker.pid), *psutil.Process(worker.pid).children(recursive=True)]:
                process.kill()
    assert site.finish(run)["state_name"] == "Crashed"
    with looking_at(browser, site, f"runs/flow-run/{run['id']}") as page:
        page.get_by_text("Crashed").first.wait_for()
    until(lambda: any("Crashed" in message for message in heard))
    time.sleep(SILENCE / 3)
    assert sum("Crashed" in message for message in heard) == len(site.runs("Crashed")) == 1
