"""Problems in the data. Counts and rows go to the screen; the values go only to problems.csv."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from crossfoot.errors import DataError, counted, row_ranges
from crossfoot.reports.spreadsheet_text import harmless
from crossfoot.tasks.folders import Folders, write_private

MOST_ROWS = 50_000  # of each kind
_MOST_LINES = 25


@dataclass
class _Kind:
    count: int = 0
    rows: list[list[Any]] = field(default_factory=list)


class Problems:
    def __init__(self) -> None:
        self._kinds: dict[tuple[bool, str, str], _Kind] = {}

    def add(
        self,
        variable: str,
        problem: str,
        rows: Iterable[Sequence[Any]],
        *,
        count: int | None = None,
        is_error: bool = True,
    ) -> None:
        """`rows` are (file, row, id, value). `count` is how many there are, if only some are given."""
        found = [[file, row, key, variable, _as_written(value), problem] for file, row, key, value in rows]
        if found or count:
            kind = self._kinds.setdefault((is_error, variable, problem), _Kind())
            kind.count += len(found) if count is None else count
            kind.rows += found[: MOST_ROWS - len(kind.rows)]

    def rows(self) -> list[list[Any]]:
        errors_first = sorted(self._kinds.items(), key=lambda item: not item[0][0])
        return [row for _, kind in errors_first for row in sorted(kind.rows, key=lambda row: row[:2])]

    def lines(self, *, errors: bool) -> list[str]:
        lines = []
        for (is_error, variable, problem), kind in self._kinds.items():
            files = list(dict.fromkeys(row[0] for row in kind.rows))
            places = [f"{file} {row_ranges(row[1] for row in kind.rows if row[0] == file)}" for file in files[:3]]
            if is_error == errors:
                lines.append(f"{variable} {problem}: {counted(kind.count, 'time')} ({'; '.join(places)})".lstrip())
        return lines[:_MOST_LINES] + (
            [f"and {len(lines) - _MOST_LINES} more kinds"] if len(lines) > _MOST_LINES else []
        )

    @property
    def errors(self) -> int:
        return sum(kind.count for (is_error, *_), kind in self._kinds.items() if is_error)

    def refuse_errors(self, folders: Folders) -> None:
        if count := self.errors:
            write_problems(folders, self.rows())
            raise DataError(
                f"The data has {counted(count, 'problem')}",
                self.lines(errors=True),
                f"The ids and values are in {folders.problems}.\n"
                "Mend the file. For a respondent's value, you can instead enter a correction, "
                "or widen the spec (levels, missing, min, max).",
            )


def _as_written(value: Any) -> str:
    return (
        ""
        if value is None or value != value
        else str(value).removesuffix(".0")
        if isinstance(value, float)
        else str(value)
    )


def write_problems(folders: Folders, rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        text = io.StringIO()
        header = ("file", "row", "id", "variable", "value", "problem")
        csv.writer(text).writerows(
            [harmless("" if cell is None else str(cell)) for cell in row] for row in (header, *rows)
        )
        write_private(folders.problems, text.getvalue())
