"""`crossfoot demo`: write the synthetic census, run it, and hold the result against the truth."""

from pathlib import Path

from crossfoot.cli.progress import run_with_progress, show_place, show_results
from crossfoot.cli.screen import console, nearby, say, show_grid
from crossfoot.errors import DataError, SpecError
from crossfoot.flows import Request
from crossfoot.methods.vocabulary import VARIANCE_COLUMNS
from crossfoot.reports.csv_files import read_csv
from crossfoot.synthetic import write_demo

_SIGNATURE = "written by `crossfoot demo`"


def run_demo(folder: Path, records: int, *, prefect: bool) -> None:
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
        cells = read_csv(result.release / "internal" / "tables" / "sales.csv")
        rows = []
        for cell in cells[cells["statistic"] == "total(sales)"].tail(5).to_dict("records"):
            parts = [float(cell[name] or 0) ** 0.5 for name in VARIANCE_COLUMNS]
            rows.append(
                [cell["region"], *(f"{float(figure):,.0f}" for figure in (cell["estimate"], cell["se"], *parts))]
            )
        headings = ["Region", "Sales", "Std error", "Sampling", "Rounding", "Measurement"]
        show_grid("The standard error of total sales, and its parts (they add in squares)", headings, rows)
        say(f"The true total is {demo.sales:,}.")
    show_place(result)
