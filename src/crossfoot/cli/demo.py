"""`crossfoot demo`: write the synthetic census, run it, and hold the result against the truth."""

from pathlib import Path
from typing import Annotated

import typer

from crossfoot.cli.options import NoPrefect, refusing
from crossfoot.cli.terminal.screen import console, nearby, say, show_grid
from crossfoot.errors import DataError, SpecError

_SIGNATURE = "written by `crossfoot demo`"


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("demo"),
    records: Annotated[int, typer.Option(metavar="N", help="How many farms the census finds.")] = 20_000,
    no_prefect: NoPrefect = False,
) -> None:
    """Write a synthetic farm census, and run it."""
    with refusing():
        _run_demo(folder, records, prefect=not no_prefect)


def _run_demo(folder: Path, records: int, *, prefect: bool) -> None:
    from crossfoot.cli.terminal.progress import run_with_progress
    from crossfoot.cli.terminal.results import show_place, show_results
    from crossfoot.flows import Request
    from crossfoot.synthetic import write_demo

    spec = folder / "survey.toml"
    try:
        if (
            folder.exists()
            and any(folder.iterdir())
            and not (spec.exists() and _SIGNATURE in spec.read_text(encoding="utf-8", errors="replace"))
        ):
            raise SpecError(f"{folder} already holds other files", remedy="Name an empty or a new folder.")
        with console.status("Writing a synthetic census"):
            demo = write_demo(folder, records)
    except OSError as error:
        raise DataError(f"Cannot write to {folder}: {error.strerror}") from None
    say(f"A synthetic census found {records:,} of {demo.farms:,} farms: {nearby(spec.resolve())}")
    result = run_with_progress(Request(spec), prefect=prefect)
    if result.release:
        show_results(result, result.release)
        _show_parts(result.release)
        say(f"The true total is {demo.sales:,}.")
    show_place(result, spec)


def _show_parts(release: Path) -> None:
    from crossfoot.methods.tables.sources import SOURCES
    from crossfoot.release.csv_files import read_csv
    from crossfoot.release.files import ReleaseFiles

    cells, rows = read_csv(ReleaseFiles(release).table("sales", "internal")), []
    for cell in cells[cells["statistic"] == "total(sales)"].tail(5).to_dict("records"):
        parts = [float(cell[source.column] or 0) ** 0.5 for source in SOURCES]
        rows.append([cell["region"], *(f"{float(figure):,.0f}" for figure in (cell["estimate"], cell["se"], *parts))])
    headings = ["Region", "Sales", "Std error", *(source.name.capitalize() for source in SOURCES)]
    show_grid("The standard error of total sales, and its parts (they add in squares)", headings, rows)
