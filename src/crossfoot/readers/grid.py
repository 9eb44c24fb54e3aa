"""Finding the table in a grid of text cells: a title may stand above it, and notes below."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter

import pyarrow as pa

from crossfoot.errors import DataError, row_ranges
from crossfoot.readers.header_rows import RowsUnderHeaderError, header_rows
from crossfoot.readers.joined_files import BLANKS, FIGURE, Row, SecondHeaders, answers_like_names, check_above
from crossfoot.readers.opened import Request, batch, folded, refuse_wide

_HEAD_ROWS = 200
TAIL_ROWS = 60
_BATCH_CELLS = 1_000_000
_MOST_RAGGED = 1000  # rows, after which reading stops
NOTE = re.compile(
    r"\s*([*†©]|#\s|\(\d+ rows?( affected)?\)|(data )?(sources?|notes?|fonte|fuente|quelle|nota|n\.?b\.?)\s*:)",
    re.IGNORECASE,
)


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip(BLANKS))


def head_rows(request: Request) -> int:
    """How many rows to look at in working out a file's form."""
    return _HEAD_ROWS + (request.options.first_row or request.options.header_row or 0)


@dataclass(frozen=True)
class Header:
    """`matches` counts the expected columns in it. Records start at the row `first`, with one of the `widths`.

    `answers` has the places at which the first records hold a column's name, each with that name.
    """

    row: int
    first: int
    names: list[str]
    matches: int
    widths: range
    answers: set[tuple[int, str]]


def find_header(head: Sequence[Row], request: Request) -> Header | None:
    """The given row; else the first that names the most expected columns; else the first full one."""
    expected = {folded(name) for name in request.expected}
    rows = [row for row in head if filled(row[1]) and request.options.header_row in (None, row[0])]
    rows = [row for row in rows if row[0] < (request.options.first_row or row[0] + 1)]
    if not rows:
        return None
    matches = [len(expected.intersection(map(folded, cells))) for _, cells in rows]
    if max(matches):
        number, cells = rows[matches.index(max(matches))]
    else:
        usual = Counter(filled(cells) for _, cells in rows).most_common()
        enough = max(count for count, times in usual if times == usual[0][1])
        number, cells = next(row for row in rows if filled(row[1]) >= enough - (enough > 2 and not row[1][0].strip()))
    refuse_wide(request.name, len(cells))
    named = max(place for place, cell in enumerate(cells, 1) if cell.strip())
    # Empty fields past the header are harmless only if every record has them; otherwise a comma has strayed.
    first = request.options.first_row or number + 1
    below = Counter(len(row) for place, row in head if place >= first and filled(row) > 1)
    width = below.most_common(1)[0][0] if below else named
    widths = range(width, width + 1) if width > len(cells) and below[width] > 1 else range(named, len(cells) + 1)
    names = [cell.strip() for cell in cells[:named]]
    answers = answers_like_names(names, (row for place, row in head if place >= first))
    return Header(number, first, names, max(matches), widths, answers)


def check_rows_above(header: Header, readings: Iterable[Sequence[Row]], request: Request) -> list[str]:
    """Nothing, if the spec says where the table starts."""
    is_told = request.options.header_row or request.options.first_row
    return [] if is_told else check_above(request.name, header.row, header.names, readings)


def refuse_rows_under(header: Header, head: Sequence[Row], request: Request) -> None:
    """Refuse first rows that continue the header. With `first_row` given, only a sure sign of that counts."""
    rows = [(number, cells) for number, cells in head if number >= header.first and filled(cells)]
    count = header_rows(header.names, [cells for _, cells in rows], only_sure=bool(request.options.first_row))
    if 0 < count < len(rows):
        raise RowsUnderHeaderError(
            f"{request.name} {row_ranges(number for number, _ in rows[:count])}: more of the header, and not records",
            remedy=f"Set first_row = {rows[count][0]} to leave them out."
            + f" If they are records, set first_row = {rows[0][0]}." * (not request.options.first_row),
        )


def notes_start(tail: Sequence[Row], header: Header, request: Request) -> int:
    """The position in the file's last rows at which the data has ended."""

    def is_prose(cells: list[str]) -> bool:
        sparse = filled(cells) <= len(header.names) / 2 or len(cells) not in header.widths
        return sparse and (bool(NOTE.match(cells[0])) or not any(FIGURE.fullmatch(cell) for cell in cells))

    start = len(tail)
    while start and not request.options.last_row and (not filled(tail[start - 1][1]) or is_prose(tail[start - 1][1])):
        start -= 1
    end = start
    while end < len(tail) and filled(tail[end][1]) and not NOTE.match(tail[end][1][0]):
        end += 1
    doubtful, after = tail[start:end], [cells for _, cells in tail[end:] if filled(cells)]
    if after and not any(" " in cell.strip() or NOTE.match(cell) for cells in after for cell in cells):
        return len(tail)
    regular = start and not any(is_prose(cells) for _, cells in tail[:start] if filled(cells))
    if regular and any(
        len(cells) in header.widths and (" " in cells[0].strip() or not cells[0].strip()) for _, cells in doubtful
    ):
        raise records_or_notes(request.name, (row for row, _ in doubtful), tail[start - 1][0])
    return end


def records_or_notes(name: str, rows: Iterable[int], last_record: int) -> DataError:
    return DataError(
        f"{name} {row_ranges(rows)} could be records or notes",
        remedy=f"Set last_row to the row of the last record: {last_record} if they are notes.",
    )


def batches(
    rows: Iterable[Row], header: Header, chosen: Sequence[int], request: Request, warnings: list[str]
) -> Iterator[pa.Table]:
    """The records under the header. Blank rows are skipped, and a row that does not fit is refused."""
    records = _records(rows, header, chosen, request, warnings)
    while some := list(islice(records, max(_BATCH_CELLS // len(header.names), 1))):
        cells = [row for _, row in some]
        yield batch(
            [number for number, _ in some],
            [pa.array(list(map(itemgetter(place), cells)), pa.string()) for place in chosen],
        )


def _records(
    rows: Iterable[Row], header: Header, chosen: Sequence[int], request: Request, warnings: list[str]
) -> Iterator[Row]:
    last, named = request.options.last_row or float("inf"), len(header.names)
    tail: deque[Row] = deque()
    ragged: list[int] = []
    again = SecondHeaders(header.names, chosen, header.answers)

    def fits(number: int, cells: list[str]) -> bool:
        if not "".join(cells).strip(BLANKS):
            return False
        if len(cells) not in header.widths or (len(cells) > named and filled(cells[named:])):
            ragged.append(number)
        else:
            again.watch(number, cells)
        return not ragged

    for row in rows:
        if row[0] > last or len(ragged) > _MOST_RAGGED:
            break
        if row[0] >= header.first and (not tail or any(row[1]) or any(tail[-1][1])):
            tail.append(row)
            if len(tail) > TAIL_ROWS and fits(*(oldest := tail.popleft())):
                yield oldest
    end = notes_start(list(tail), header, request)
    yield from (row for row in list(tail)[:end] if fits(*row))
    again.report(request.name, warnings)
    if ragged:
        raise DataError(
            f"{request.name} {row_ranges(ragged)}{', and maybe more' * (len(ragged) > _MOST_RAGGED)}: not a record of "
            f"the {named} columns named in row {header.row}",
            remedy="Such a row has too many or too few fields. Put quotes around a value that holds the delimiter. If "
            "the file was misread, set delimiter, header_row, first_row or last_row. If the last row is cut short, "
            "copy it again. If files were joined, list the parts under path instead.",
        )
    if notes := [number for number, cells in list(tail)[end:] if filled(cells)]:
        warnings.append(
            f"{request.name} {row_ranges(notes)}: taken for notes and left out. If that is wrong, set last_row."
        )
