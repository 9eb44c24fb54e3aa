"""The quick way through delimited text, for as long as each line is one whole record."""

import codecs
from collections.abc import Generator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from crossfoot import limits
from crossfoot.readers import grid
from crossfoot.readers.opened import Request, batch
from crossfoot.readers.unpack import blocks_of_lines


def regular_batches(
    path: Path, delimiter: str, header: grid.Header, chosen: Sequence[int], request: Request
) -> Generator[pa.Table, None, tuple[int, int]]:
    """Returns the byte and the row at which to go on. The last rows are always left, since they may be notes."""
    with path.open("rb") as file:
        above = [file.readline() for _ in range(header.first - 1)]
        start, first, left = file.tell(), header.first, b""
    if request.options.last_row or len(header.names) < 2 or any(line.count(b'"') % 2 for line in above):
        return 0, 1
    heading = above[header.row - 1].removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    for block in blocks_of_lines(path, request.name, start):
        # The line end in front lets a search find the first line, and keeps Arrow from dropping a byte order mark.
        lines = b"".join([b"\n", left, block, b"\n" * (not block.endswith(b"\n"))])
        if b"\n" + heading in lines or (table := _records(lines, delimiter, len(header.names), chosen)) is None:
            break
        table, end = table[: max(len(table) - grid.TAIL_ROWS, 0)], len(lines) - 1
        for _ in range(grid.TAIL_ROWS):
            end = max(lines.rfind(b"\n", 0, end), 0)
        start, left = start + end, lines[end + 1 :]
        if len(table):
            yield batch(pa.arange(first, first := first + len(table)), [table[str(place)] for place in chosen])
    return start, first


def _records(lines: bytes, delimiter: str, width: int, chosen: Sequence[int]) -> pa.Table | None:
    """The chosen columns, unless some line after the first is blank, or is not one record of this width."""
    mark, has_quotes = rf"\x{ord(delimiter):02x}", b'"' in lines
    # Quotes must stand around whole values, or be doubled inside them. Arrow would make the best of others.
    value = rf'(?:[^"\r\n{mark}]*|"(?:[^"\r\n]|"")*"{" *" * (delimiter != " ")})'
    if has_quotes and not _matches(lines, rf"^(?:{value}(?:{mark}|\r?\n))*$"):
        return None
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(lines),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2 * limits.LINE_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=has_quotes and '"', ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[names[place] for place in dict.fromkeys(chosen)],
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,  # which `as_utf8` has done
            ),
        )[1:]
    except pa.ArrowInvalid:
        return None
    has_gaps = pc.any(pc.less(table[0], "!")).as_py()
    return None if has_gaps and _matches(lines, rf'\n[\s"{mark}]*\n') else table


def _matches(lines: bytes, pattern: str) -> bool:
    return bool(pc.match_substring_regex(pa.scalar(lines), pattern).as_py())
