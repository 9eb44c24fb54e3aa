"""What a run published, on the terminal."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from crossfoot.cli.terminal.screen import nearby, say, show_grid, show_rows
from crossfoot.engine.runner import RunResult
from crossfoot.errors import counted
from crossfoot.release.account import read_account
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import read_manifest
from crossfoot.reports import notes
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.analyse import ANALYSES_TITLE
from crossfoot.tasks.calibrate import FIT_TITLE
from crossfoot.tasks.round import ROUNDED_FIT_TITLE

if TYPE_CHECKING:
    from crossfoot.reports.crosstab import Column

_MOST_ROWS, _MOST_COLUMNS = 25, 7


def show_release(result: RunResult, spec: Path, out: Path | None) -> None:
    if folder := result.pending or (result.release if result.published else None):
        show_results(result, folder)
    show_place(result, spec, out)


def show_place(result: RunResult, spec: Path, out: Path | None = None) -> None:
    if result.not_ready:
        say(f"The inputs are not ready: {result.not_ready}. Nothing was run.")
        return
    say()
    if result.pending:
        show_waiting(result.pending, spec, out)
    elif result.release is None:
        say(f"Stopped after {result.stages[-1].name}. Nothing was published.")
    elif result.published:
        show_published(result.release)
    else:
        say(f"Nothing has changed since {nearby(result.release)}, so nothing was published.")


def show_published(release: Path) -> None:
    say(f"Published {nearby(release)}", "bold")
    files = ReleaseFiles(release)
    for title, page in (("For the public", files.page), ("The report", files.report)):
        if page.exists():
            say(f"  {title + ':':<16}{nearby(page)}")


def show_waiting(pending: Path, spec: Path, out: Path | None) -> None:
    manifest = read_manifest(pending)
    command = ["crossfoot", "approve", str(spec), manifest.code, *(("--out", str(out)) if out else ())]
    warnings = f", with {counted(len(manifest.warnings), 'warning')}" * bool(manifest.warnings)
    say(f"Release {manifest.release} waits for approval{warnings}. It is not public yet.", "bold")
    say(f"  To sign off:    {nearby(ReleaseFiles(pending).report)}")
    say(f"  To publish:     {shlex.join(command)} --by NAME")


def _cell(column: "Column", row: int, with_error: bool) -> str:
    from crossfoot.reports.crosstab import SHOWN, grouped

    figure, error, flag = column.cells.loc[row, [SHOWN, "se", "flag"]]
    shown = (
        f"{notes.HIDDEN if flag == 'suppressed' else grouped(figure)} {notes.marks(flag, notes.ON_ESTIMATE)}".strip()
    )
    return f"{shown}\n({column.error(error)})" if with_error and error else shown


def show_results(result: RunResult, release: Path) -> None:
    """The first table as the public will see it, the account, the analyses, and the fit to the controls."""
    from crossfoot.release.csv_files import read_csv
    from crossfoot.reports.crosstab import panels

    spec = Spec.model_validate(read_manifest(release).spec)
    for table in spec.tables[:1]:
        panel = panels(spec, table, read_csv(ReleaseFiles(release).table(table.name, "public")))[0]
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
        flags = {flag for column in columns for flag in notes.flags_in(column.cells.iloc[places])}
        for mark, meaning in notes.legend(spec, flags & {"suppressed", *notes.ON_ESTIMATE}):
            say(f"{mark}  {meaning}", "dim")
    lines = [
        [line.step.capitalize(), f"{line.records:,}"] for line in read_account(ReleaseFiles(release)) if line.records
    ]
    show_grid("The account of records", ["Step", "Records"], lines)
    tables = {title: rows for stage in result.stages for title, rows in stage.report.tables.items()}
    if ANALYSES_TITLE in tables:
        show_rows(ANALYSES_TITLE, tables[ANALYSES_TITLE][:_MOST_ROWS])
    if fit := tables.get(FIT_TITLE):
        after = tables.get(ROUNDED_FIT_TITLE, fit)
        rows = [
            [
                str(one["margin"]),
                f"{one['controls']:,}",
                *(f"{miss:.3f}%" for name, miss in (one | other).items() if name.startswith("worst")),
            ]
            for one, other in zip(fit, after, strict=True)
        ]
        show_grid(
            "Worst miss of a control", ["Margin", "Controls", "Base", "Calibrated", "Integer"][: len(rows[0])], rows
        )
