"""Tables on the terminal. Users' text is shown as it is, never read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from crossfoot.errors import printable
from crossfoot.reports.figures import readable

console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160)


def say(text: str | Text = "", style: str = "") -> None:
    """A line that is never wrapped, so that a path in it can be copied."""
    if isinstance(text, Text):
        text.plain = printable(text.plain)
    console.print(text if isinstance(text, Text) else printable(text), style=style, soft_wrap=True)


def nearby(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def show_grid(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """The first `labels` columns hold text, and the rest figures, which are never cut short."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    rows = [list(map(printable, row)) for row in rows]
    for place, heading in enumerate(headings):
        widest = (
            max((len(line) for row in rows for line in row[place].splitlines()), default=0) if place >= labels else None
        )
        grid.add_column(
            Text(printable(heading)), justify="left" if place < labels else "right", min_width=widest, overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(Text, row), style="bold" if "Total" in row[:labels] else "")
    say()
    say(title, "bold")
    console.print(grid, crop=False)


def show_rows(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    labels = sum(isinstance(value, str) for value in rows[0].values())
    show_grid(title, list(rows[0]), ([readable(value) for value in row.values()] for row in rows), labels=labels)
