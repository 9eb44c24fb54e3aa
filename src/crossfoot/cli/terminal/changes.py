"""`crossfoot diff` on the terminal."""

import math
from pathlib import Path

from crossfoot.cli.terminal.screen import say, show_grid
from crossfoot.release.diff import compare
from crossfoot.release.manifest import read_manifest


def show_changes(before: Path, after: Path) -> None:
    changes = compare(before, read_manifest(before), after, read_manifest(after))
    for title, lines in (("Inputs", changes.inputs), ("Weights", changes.weights), ("Tables", changes.tables)):
        say(title, "bold")
        for line in lines or ["No change"]:
            say(f"  {line}")

    def signed(value: float, unit: str = "") -> str:
        return "" if math.isnan(value) else f"{value:+.2f}{unit}"

    rows = [
        [
            f"{row.table}: {row.statistic}",
            row.cell,
            _figure(row.before),
            _figure(row.after),
            signed(row.percent, "%") or ("gone" if math.isnan(row.after) else "from 0" if row.before == 0 else "new"),
            signed(row.errors),
        ]
        for row in changes.moved.itertuples()
    ]
    if rows:
        show_grid(
            "The figures that moved most",
            ["Figure", "Cell", "Before", "After", "Change", "In std errors"],
            rows,
            labels=2,
        )


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
