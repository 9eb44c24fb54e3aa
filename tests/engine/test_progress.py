"""A stage that takes long says so, and one that does not says nothing."""

import re
import threading

from crossfoot.engine import progress
from crossfoot.tasks.ingest import work


def test_a_stage_inside_one_long_step_shows_that_step_and_its_time(farms, monkeypatch):
    heard, open_file, ticking = threading.Semaphore(0), work.open_file, progress.ticking

    def slowly(path, *arguments, **options):
        while heard.acquire(blocking=False):
            pass
        assert path.name != "census.csv" or heard.acquire(timeout=60)
        return open_file(path, *arguments, **options)

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(work, "open_file", slowly)
    monkeypatch.setattr("crossfoot.cli.terminal.progress._SECONDS_A_LINE", 0)
    monkeypatch.setattr(
        "crossfoot.engine.runner.ticking",
        lambda stage, tell: ticking(stage, lambda text: (tell(text), heard.release())),
    )
    output = farms.run("--until", "ingest").output
    assert re.search(r"  ingest: reading census.csv \(\d+ s\)\n(.*\n)*ingest .* 400 records", output)


def test_a_quick_stage_is_silent(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
    lines = []
    with progress.ticking("round", lines.append) as step:
        step("drawing")
    assert lines == []


def test_a_log_gets_each_stages_first_line_and_not_every_one():
    lines = []
    tell = progress.at_most_every(600, lines.append)
    for text in ("round: a (4 s)", "round: b (5 s)", "audit: c (4 s)"):
        tell(text)
    assert lines == ["round: a (4 s)", "audit: c (4 s)"]
