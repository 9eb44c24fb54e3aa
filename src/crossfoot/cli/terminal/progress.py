"""A run on the terminal: a line for each stage."""

import time
from typing import Self

from rich.text import Text

from crossfoot.cli.terminal.screen import console, say
from crossfoot.engine.report import StageOutcome
from crossfoot.engine.runner import RunResult
from crossfoot.flows import Listener, Request, start

_SECONDS_A_LINE = 15  # in a log, where a line cannot be rewritten


class Progress(Listener):
    def __init__(self) -> None:
        self._spinner, self._last_line = console.status(""), time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spinner.stop()

    def waiting(self, on: str) -> None:
        if console.is_terminal:
            self._spinner.update(Text(on))
            self._spinner.start()
        elif on.startswith("Starting"):
            say(on)

    def progressing(self, text: str) -> None:
        if console.is_terminal:
            self.waiting(text)
        elif time.monotonic() > self._last_line + _SECONDS_A_LINE:
            self._last_line = time.monotonic()
            say(f"  {text}")

    def note(self, text: str) -> None:
        self._spinner.stop()
        say(text)

    def finished(self, outcome: StageOutcome) -> None:
        self._last_line = time.monotonic()
        took = ("  reused", "dim") if outcome.status == "reused" else (f"{outcome.seconds:6.1f} s", "green")
        say(Text.assemble((f"{outcome.name:<10}", "bold"), took, f"  {outcome.report.summary}"))
        for warning in outcome.report.warnings:
            say(f"  warning: {warning}", "yellow")


def run_with_progress(request: Request, *, prefect: bool) -> RunResult:
    with Progress() as progress:
        return start(request, prefect=prefect, listener=progress)
