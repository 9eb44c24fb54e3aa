"""Problems in the data. Counts and rows go to the screen; the values go only to problems.csv."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from crossfoot.errors import DataError, counted, row_ranges
from crossfoot.release.folders import Folders, write_private
from crossfoot.release.spreadsheet_text import harmless

MOST_ROWS = 50_000  # of each kind
_MOST_LINES = 25
FAILED_CELL = "is a spreadsheet's error, such as #N/A"


Fault: TypeAlias = tuple[str, int, str | None, object]  # file, row, id, value


class Problem(NamedTuple):
    """A row of problems.csv."""

    file: str
    row: int
    id: str | None
    variable: str
    value: str
    problem: str


@dataclass
class _Kind:
    count: int = 0
    rows: list[Problem] = field(default_factory=list)


class Problems:
    def __init__(self) -> None:
        self._kinds: dict[tuple[bool, str, str], _Kind] = {}
        self._remedies: dict[str, None] = {}

    def add(
        self,
        variable: str,
        problem: str,
        rows: Iterable[Fault],
        *,
        count: int | None = None,
        is_error: bool = True,
        remedy: str = "",
    ) -> None:
        """`count` is how many `rows` there are, if only some are given. `remedy` is one beside mending the file."""
        found = [Problem(file, int(row), key, variable, _as_written(value), problem) for file, row, key, value in rows]
        if found or count:
            kind = self._kinds.setdefault((is_error, variable, problem), _Kind())
            kind.count += len(found) if count is None else count
            kind.rows += found[: MOST_ROWS - len(kind.rows)]
            self._remedies |= {remedy: None} if remedy and is_error else {}

    def rows(self) -> list[Problem]:
        errors_first = sorted(self._kinds.items(), key=lambda item: not item[0][0])
        return [row for _, kind in errors_first for row in sorted(kind.rows, key=lambda row: row[:2])]

    def lines(self, *, errors: bool) -> list[str]:
        lines = []
        for (is_error, variable, problem), kind in self._kinds.items():
            files = list(dict.fromkeys(row.file for row in kind.rows))
            places = [f"{file} {row_ranges(row.row for row in kind.rows if row.file == file)}" for file in files[:3]]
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
            mend = (
                "Mend the file. For a respondent's record, you can instead enter a correction: put "
                'corrections = "corrections.csv" at the top of the spec, and give that file the columns '
                "id, variable, old, new and reason."
            )
            raise DataError(
                f"The data has {counted(count, 'problem')}",
                self.lines(errors=True),
                "\n".join([f"The ids and values are in {folders.problems}.", mend, *self._remedies]),
            )


def _as_written(value: object) -> str:
    return (
        ""
        if value is None or value != value
        else str(value).removesuffix(".0")
        if isinstance(value, float)
        else str(value)
    )


def write_problems(folders: Folders, rows: Sequence[Problem]) -> None:
    if rows:
        text = io.StringIO()
        csv.writer(text).writerows(
            [harmless("" if cell is None else str(cell)) for cell in row] for row in (Problem._fields, *rows)
        )
        write_private(folders.problems, text.getvalue())
