"""What joining two files leaves behind: a second header, records above the header, and marks that no editor shows."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias

from crossfoot.errors import DataError, row_ranges

Row: TypeAlias = tuple[int, list[str]]

BLANKS = "\ufeff\u200b" + "".join(filter(str.isspace, map(chr, range(0x3001))))
AROUND_NAMES = BLANKS + "'"
WORD = re.compile(r"[^\W\d_].")  # single letters and numbers are as likely to be answers
FIGURE = re.compile(r"\s*[-+]?[\d.,:/ -]*\d\s*")
_TITLE_ROWS = 4  # at most
_FEW_TICKS = 2  # boxes that one record may be the first to tick
_REMEDY = "If files were joined, list the parts under path instead. Their columns may then differ in order."
_IF_RECORD = "If it is a record that answers with the columns' names, rename those columns in the header."


def _plain(cell: str) -> str:
    return cell.strip(AROUND_NAMES).upper()


def _texts(cells: Iterable[str]) -> list[str]:
    return list(filter(None, map(_plain, cells)))


def refuse_headers(name: str, rows: Sequence[int]) -> None:
    if rows:
        raise DataError(
            f"{name} {row_ranges(rows)}: the header again",
            remedy=f"{_REMEDY} If the columns keep their order, you can just remove the repeated header. " + _IF_RECORD,
        )


def check_above(name: str, row: int, names: Sequence[str], readings: Iterable[Sequence[Row]]) -> list[str]:
    """Refuse a first part above the header that was found, and warn of whatever else there is more than a title.

    `readings` has the file's top rows as each possible delimiter splits them, since the parts may differ in that too.
    """
    settle, doubtful = f"If they are no records, set header_row = {row}.", []
    for reading in readings:
        rows = [(number, cells) for number, cells in reading if number < row and _texts(cells)]
        if first := _first_header(rows, row, _texts(names)):
            raise DataError(
                f"{name} has a header in row {first} and another in row {row}, so the rows between them would be lost",
                remedy=f"{_REMEDY} {settle}",
            )
        full = [(number, cells) for number, cells in rows if len(_texts(cells)) > max(len(names) / 2, 1)]
        below = (cells for number, cells in reading if full and number > row)
        values = {(place, cell) for cells in below for place, cell in enumerate(cells) if cell.strip()}
        if len(rows) > _TITLE_ROWS:
            doubtful += [number for number, _ in rows]
        elif len(full) > 1 or any(
            FIGURE.fullmatch(cell) or (place, cell) in values for _, cells in full for place, cell in enumerate(cells)
        ):
            doubtful += [number for number, _ in full]
    warning = f"{name} {row_ranges(doubtful)}: left out, since the header is in row {row}. If they are records, move "
    return [f"{warning}the header above them. {settle}"] * bool(doubtful)


def _first_header(rows: Sequence[Row], end: int, names: Sequence[str]) -> int | None:
    """The row that names columns for records under it. A summary stands apart, and lacks the table's first column."""

    def is_header(cells: Sequence[str]) -> bool:
        return len(set(names).intersection(_texts(cells))) >= max(len(_texts(cells)) / 2, 2)

    for (number, cells), (_, below) in pairwise(rows):
        has_records = len(below) == len(cells) and len(_texts(below)) > 1 and not is_header(below)
        if is_header(cells) and has_records and (rows[-1][0] == end - 1 or names[0] in _texts(cells)):
            return number
    return None


def answers_like_names(names: Sequence[str], rows: Iterable[Sequence[str]]) -> set[tuple[int, str]]:
    """The places at which plain records hold a column's name: some forms write a ticked box so."""
    known, found = set(_texts(names)), set()
    for cells in rows:
        texts = [_plain(cell) for cell in cells[: len(names)]]
        named = {(place, text) for place, text in enumerate(texts) if text in known}
        if 2 * len(named) < len(names) or any(FIGURE.fullmatch(text) for text in set(texts) - known):
            found |= named
    return found


class SecondHeaders:
    """Collects the rows that repeat a header, and those that may. `chosen` has the places that are read."""

    def __init__(self, names: Sequence[str], chosen: Sequence[int], answers: set[tuple[int, str]]) -> None:
        self._written = [name.strip(BLANKS) for name in names]
        self._heading, self._names = list(map(_plain, names)), set(_texts(names))
        self._chosen, self._answers = chosen or [0], answers
        self._sure: list[int] = []
        self._near: list[int] = []

    def watch(self, number: int, cells: Sequence[str]) -> None:
        read = [cells[place] for place in self._chosen]
        if any("0" <= cell < ":" and _plain(cell) not in self._names for cell in read):  # it starts with a digit
            return
        if self._names.isdisjoint(map(_plain, read)):
            return
        cells = cells[: len(self._heading)]
        texts = list(map(_plain, cells))
        names = self._names.intersection(texts)
        is_worded = len(names) > 1 and any(map(WORD.search, names))
        if 2 * len(names) < len(self._names) or not (is_worded or [c.strip(BLANKS) for c in cells] == self._written):
            return
        odd = [place for place, text in enumerate(texts) if text in names and (place, text) not in self._answers]
        is_whole = sorted(texts) == sorted(self._heading)
        has_blank = any(name and not text for name, text in zip(self._heading, texts, strict=True))
        if not is_whole and (has_blank or any(FIGURE.fullmatch(text) for text in set(texts) - names)):
            return
        is_reordered = len(odd) > 1 and any(texts[place] != self._heading[place] for place in odd)
        has_a_name_twice = not is_whole and sum(text in names for text in texts) > len(names)
        if not has_a_name_twice and (is_reordered or len(odd) > _FEW_TICKS or (is_whole and odd)):
            self._sure.append(number)
        elif is_whole or odd:
            self._near.append(number)

    def report(self, name: str, warnings: list[str]) -> None:
        refuse_headers(name, self._sure)
        if self._near:
            warnings.append(
                f"{name} {row_ranges(self._near)}: read as data, though it looks like a second header. {_REMEDY} "
                + _IF_RECORD
            )
