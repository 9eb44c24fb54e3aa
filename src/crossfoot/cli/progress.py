"""A run on the terminal: a line for each stage, then what was published."""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich.text import Text

from crossfoot.cli.screen import console, nearby, say, show_grid, show_rows
from crossfoot.flows import Listener, Request, start
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.context import StageOutcome
from crossfoot.tasks.folders import read_manifest
from crossfoot.tasks.runner import RunResult

if TYPE_CHECKING:
    from crossfoot.reports.crosstab import Column

_MOST_ROWS, _MOST_COLUMNS = 25, 7


class Progress(Listener):
    def __init__(self) -> None:
        self._spinner = console.status("")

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


def show_release(result: RunResult) -> None:
    if result.release and result.published:
        show_results(result, result.release)
    show_place(result)


def show_place(result: RunResult) -> None:
    say()
    if result.release is None:
        say(f"Stopped after {result.stages[-1].name}. Nothing was published.")
    elif result.published:
        say(f"Published {nearby(result.release)}", "bold")
        for title, page in (("For the public", "public/index.html"), ("To sign off", "internal/report.html")):
            if (result.release / page).exists():
                say(f"  {title + ':':<16}{nearby(result.release / page)}")
    else:
        say(f"Nothing has changed since {nearby(result.release)}, so nothing was published.")


def _cell(column: "Column", row: int, with_error: bool) -> str:
    estimate, error, flag = column.cells.loc[row, ["estimate", "se", "flag"]]
    shown = "x" if flag == "suppressed" else column.figure(estimate)
    return f"{shown}\n({column.figure(error, column.error_decimals)})" if with_error and error else shown


def show_results(result: RunResult, release: Path) -> None:
    """The first table as the public will see it, the analyses, and the fit to the controls."""
    from crossfoot.reports.crosstab import panels
    from crossfoot.reports.csv_files import read_csv

    spec = Spec.model_validate(read_manifest(release)["spec"])
    for table in spec.tables[:1]:
        panel = panels(spec, table, read_csv(release / "public" / "tables" / f"{table.name}.csv"))[0]
        # The totals come last, so the middle is what gives way.
        columns = (
            panel.columns
            if len(panel.columns) <= _MOST_COLUMNS
            else [*panel.columns[: _MOST_COLUMNS - 1], panel.columns[-1]]
        )
        count = len(panel.stub)
        places = list(range(count)) if count <= _MOST_ROWS else [*range(_MOST_ROWS // 2), count - 1]
        with_errors = any((column.cells["se"].str.strip("0.") != "").any() for column in columns)
        rows = [[*panel.stub.iloc[row], *(_cell(column, row, with_errors) for column in columns)] for row in places]
        title = ": ".join(filter(None, [table.title or table.name, panel.title]))
        title += ", with standard errors" * with_errors
        title += " (in part)" * (len(places) < count or len(columns) < len(panel.columns))
        show_grid(
            title, [*panel.stub.columns, *(column.heading for column in columns)], rows, labels=panel.stub.shape[1]
        )
    tables = {title: rows for stage in result.stages for title, rows in stage.report.tables.items()}
    if "Analyses" in tables:
        show_rows("Analyses", tables["Analyses"][:_MOST_ROWS])
    if fit := tables.get("Control fit"):
        after = tables.get("Control fit after rounding", fit)
        rows = [
            [
                one["margin"],
                f"{one['controls']:,}",
                *(f"{miss:.3f}%" for name, miss in (one | other).items() if name.startswith("worst")),
            ]
            for one, other in zip(fit, after, strict=True)
        ]
        show_grid(
            "Worst miss of a control", ["Margin", "Controls", "Base", "Calibrated", "Integer"][: len(rows[0])], rows
        )
