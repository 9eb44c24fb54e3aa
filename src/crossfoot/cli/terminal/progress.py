"""A run on the terminal: a line for each stage."""

from typing import Self

from rich.text import Text

from crossfoot.cli.terminal.screen import console, say
from crossfoot.engine.progress import at_most_every
from crossfoot.engine.report import StageOutcome
from crossfoot.engine.runner import RunResult
from crossfoot.flows import Listener, Request, start

_SECONDS_A_LINE = 10  # in a log


class Progress(Listener):
    def __init__(self) -> None:
        self._spinner, self._log = console.status(""), at_most_every(_SECONDS_A_LINE, lambda text: say(f"  {text}"))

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
        else:
            self._log(text)

    def note(self, text: str) -> None:
        self._spinner.stop()
        say(text)

    def finished(self, outcome: StageOutcome) -> None:
        took = ("  reused", "dim") if outcome.status == "reused" else (f"{outcome.seconds:6.1f} s", "green")
        say(Text.assemble((f"{outcome.name:<10}", "bold"), took, f"  {outcome.report.summary}"))
        for warning in outcome.report.warnings:
            say(f"  warning: {warning}", "yellow")


def run_with_progress(request: Request, *, prefect: bool) -> RunResult:
    with Progress() as progress:
        return start(request, prefect=prefect, listener=progress)
