"""Delimited text. Arrow reads as far as the lines are regular, and the rest is read row by row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import pyarrow as pa

from crossfoot import limits
from crossfoot.errors import DataError, row_ranges
from crossfoot.readers import grid
from crossfoot.readers.joined_files import Row
from crossfoot.readers.opened import Opened, Request
from crossfoot.readers.regular_lines import regular_batches
from crossfoot.readers.unpack import as_utf8, blocks_of_lines

_DELIMITERS = ",;\t|"
_LIKE_RECORDS = 0.75  # of the delimiters that a record has


def open_file(request: Request) -> Opened:
    path, encoding, warnings = as_utf8(request)
    csv.field_size_limit(2 * limits.LINE_BYTES)
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = iter(lambda: file.readline(2 * limits.LINE_BYTES), "")
        head = list(islice(lines, grid.head_rows(request)))
    readings = _readings(head, request)
    delimiter, header = _dialect(readings, request)
    warnings += grid.check_rows_above(header, readings.values(), request)
    grid.refuse_rows_under(header, readings[delimiter], request)
    with path.open("rb") as raw:
        above = [raw.readline() for _ in range(header.first - 1)]

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        start, first = yield from regular_batches(path, above, delimiter, header, chosen, request)
        with path.open("rb") as source:
            source.seek(start)
            file = io.TextIOWrapper(source, "utf-8" if start else "utf-8-sig", newline="")
            title = max(header.row - first, 0)
            rows = _rows(islice(file, title, None), delimiter, request.name, first + title)
            rows = _watching_quotes(rows, delimiter, request.name, warnings)
            yield from grid.batches(rows, header, chosen, request, warnings)

    # Where commas separate the fields, only a quoted number can have a comma of its own.
    records = blocks_of_lines(path, request.name, sum(map(len, above)))
    is_point = delimiter == "," and not any(b'"' in block for block in records)
    return Opened(
        header=header.names,
        batches=batches,
        detected={"format": "delimited", "encoding": encoding, "delimiter": delimiter, "header_row": header.row},
        decimal=request.options.decimal or ("." if is_point else None),
        likely_decimal="." if delimiter == "," else None,
        warnings=warnings,
    )


def _rows(lines: Iterable[str], delimiter: str, name: str, first: int = 1, *, strict: bool = True) -> Iterator[Row]:
    """Each record's fields, with the line on which it starts."""
    mark = re.escape(delimiter)
    padded = re.compile(rf'( *"(?:[^"]|"")*+") *(?=[{mark}\r\n]|$)|( *".*|[^{mark}]+)', re.DOTALL)

    def unpadded(line: str) -> str:
        """Without the marks between joined files, and without spaces after closing quotes if a record starts here."""
        line = line.lstrip("\x1a").removeprefix("\ufeff")
        is_suspect = '" ' in line and delimiter != " " and first + reader.line_num == number
        return padded.sub(r"\1\2", line) if is_suspect else line

    reader = csv.reader(map(unpadded, lines), delimiter=delimiter, strict=strict, skipinitialspace=delimiter != " ")
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise DataError(
            f"{name} row {number}: a quoted value is not closed, or text follows its closing quote",
            remedy='Write a quote inside a value twice (""). If the file is cut short, copy it again.',
        ) from None


def _watching_quotes(rows: Iterable[Row], delimiter: str, name: str, warnings: list[str]) -> Iterator[Row]:
    """Two stray quotes, such as ditto marks, make one value of all the records between them."""
    found, ends = [], (delimiter, "\r", "\n")
    for row in rows:
        number, cells = row
        if "\n" in "".join(cells):
            marks = _LIKE_RECORDS * (len(cells) - 1)  # in a line
            suspects = [cell for cell in cells if 0 < marks * cell.count("\n") <= cell.count(delimiter)]
            if any(cell.strip(" ").startswith(ends) and cell.strip(" ").endswith(ends) for cell in suspects):
                raise DataError(
                    f"{name} row {number}: a quote stands alone in its field, and hides the records up to the next one",
                    remedy="If it is a ditto mark, write the value that it stands for. Otherwise take it out.",
                )
            found += [number] * bool(suspects)
        yield row
    if found:
        warnings.append(
            f"{name} {row_ranges(found)}: a quoted value runs over lines that look like records, and those were read "
            'as part of it. If they are records, take out the stray quotes, or write each twice ("") inside quotes.'
        )


def _readings(head: list[str], request: Request) -> dict[str, list[Row]]:
    """The first lines' fields, under each delimiter that the file may have."""
    announced = re.fullmatch(r'"?sep=([\t -!#-~])"?[,;\s]*', head[0], re.IGNORECASE) if head else None
    if announced:
        head = ["\n", *head[1:]]
    readings: dict[str, list[Row]] = {}
    for delimiter in request.options.delimiter or (announced[1] if announced else _DELIMITERS):
        with suppress(DataError):
            readings.setdefault(delimiter, []).extend(_rows(head, delimiter, request.name, strict=False))
    return readings


def _dialect(readings: dict[str, list[Row]], request: Request) -> tuple[str, grid.Header]:
    """The delimiter under which the expected columns appear, or else the rows are most regular."""
    scored = []
    for delimiter, rows in readings.items():
        if header := grid.find_header(rows, request):
            below = [
                len(cells) in header.widths for number, cells in rows if number >= header.first and grid.filled(cells)
            ]
            regular = sum(below) >= 0.6 * len(below) and len(header.names) > 1
            scored.append(((header.matches, regular, -header.row, len(header.names)), delimiter, header))
    if not scored:
        place = " in that row" if request.options.header_row else " above first_row" * bool(request.options.first_row)
        raise DataError(f"{request.name} has no header{place}")
    return max(scored, key=lambda entry: entry[0])[1:]
