"""Refusals: what went wrong, where, and what to do about it.

A message may name files, rows, variables, levels of a design or control, and counts. It never holds
a respondent's answer, because it reaches terminals, logs and Prefect.
"""

import difflib
import re
from collections.abc import Iterable, Sequence

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class CrossfootError(Exception):
    """A refusal with a cause and a remedy. Used as it stands only for a fault of our own."""

    exit_code = 1

    def __init__(self, problem: str, details: Iterable[str] = (), remedy: str = "") -> None:
        self.problem = problem
        self.details = tuple(details)
        self.remedy = remedy
        super().__init__(problem, self.details, remedy)

    def within(self, place: str) -> "CrossfootError":
        """The same refusal, said of a part of the spec."""
        return type(self)(f"{place}: {self.problem}", self.details, self.remedy)

    def __str__(self) -> str:
        lines = [self.problem, *(f"  {line}" for line in self.details), self.remedy]
        return printable("\n".join(line for line in lines if line))


class SpecError(CrossfootError):
    """The command, the spec or a function's arguments are wrong."""

    exit_code = 2


class DataError(CrossfootError):
    """A file cannot be read or written, or holds invalid data."""

    exit_code = 3


class MethodError(CrossfootError):
    """The methods cannot do what was asked."""

    exit_code = 4


class ReleaseError(CrossfootError):
    """A release failed one of its checks."""

    exit_code = 5


class BusyError(CrossfootError):
    """Another run, or an analyst's connection, holds the warehouse."""

    exit_code = 6


def printable(text: str) -> str:
    """The text with a visible sign for each control character, which a terminal would obey and XML cannot hold."""
    return _UNPRINTABLE.sub(lambda found: chr(0x2400 + ord(found[0])) if found[0] < " " else "\ufffd", text)


def suggestion(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    """A sentence that offers the nearest of the choices, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=likeness)
    return f' Did you mean "{folded[near[0]]}"?' if near else ""


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and how many were left out."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun: "1 record", "2,000 records"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def row_ranges(rows: Iterable[int]) -> str:
    """Row numbers as an editor's user would write them: "rows 2-4, 9"."""
    ordered = sorted({int(row) for row in rows})
    runs: list[list[int]] = []
    for row in ordered:
        if runs and row == runs[-1][1] + 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    spans = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return f"{'row' if len(ordered) == 1 else 'rows'} {listing(spans)}"
