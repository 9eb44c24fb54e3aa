"""The quick way through delimited text, for as long as each line is one whole record."""

from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from crossfoot import limits
from crossfoot.readers import grid
from crossfoot.readers.joined_files import BLANKS
from crossfoot.readers.opened import Request, batch
from crossfoot.readers.unpack import blocks_of_lines


def regular_batches(
    path: Path, above: list[bytes], delimiter: str, header: grid.Header, chosen: Sequence[int], request: Request
) -> Generator[pa.Table, None, tuple[int, int]]:
    """Returns the byte and the row at which to go on. The last rows are always left, since they may be notes.

    `above` has the lines that stand before the records.
    """
    if request.options.last_row or len(header.names) < 2 or any(line.count(b'"') % 2 for line in above):
        return 0, 1
    start, first, left = sum(map(len, above)), header.first, b""
    for block in blocks_of_lines(path, request.name, start):
        # The line end in front keeps Arrow from dropping a byte order mark.
        lines = b"".join([b"\n", left, block, b"\n" * (not block.endswith(b"\n"))])
        if (table := _records(lines, delimiter, header.names, chosen)) is None:
            break
        table, end = table[: max(len(table) - grid.TAIL_ROWS, 0)], len(lines) - 1
        for _ in range(grid.TAIL_ROWS):
            end = max(lines.rfind(b"\n", 0, end), 0)
        start, left = start + end, lines[end + 1 :]
        if len(table):
            yield batch(pa.arange(first, first := first + len(table)), [table[str(place)] for place in chosen])
    return start, first


def _records(lines: bytes, delimiter: str, names: Sequence[str], chosen: Sequence[int]) -> pa.Table | None:
    """The chosen columns, unless some line after the first is not one record."""
    if b'"' in lines and not _is_well_quoted(lines, delimiter):
        return None
    try:
        table = _parsed(lines, delimiter, len(names), chosen)
    except pa.ArrowInvalid:
        return None
    known = _plain(pa.array(["", *names]))
    if len(suspects := _rows_within(table, known)):
        whole = _parsed(lines, delimiter, len(names), range(len(names))).take(suspects)
        if _has_non_record(whole, known):
            return None
    return table


def _is_well_quoted(lines: bytes, delimiter: str) -> bool:
    """Whether quotes stand only around whole values, or doubled inside them. Arrow would make the best of others."""
    mark, spaces = rf"\x{ord(delimiter):02x}", " *" * (delimiter != " ")
    value = rf'(?:[^"\r\n{mark}]*|"(?:[^"\r\n]|"")*"{spaces})'
    return bool(pc.match_substring_regex(pa.scalar(lines), rf"^(?:{value}(?:{mark}|\r?\n))*$").as_py())


def _parsed(lines: bytes, delimiter: str, width: int, chosen: Sequence[int]) -> pa.Table:
    """Each column is named by its place."""
    places = [str(place) for place in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(lines),
        pyarrow.csv.ReadOptions(column_names=places, block_size=2 * limits.LINE_BYTES),
        pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=b'"' in lines and '"', ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            include_columns=[places[place] for place in dict.fromkeys(chosen)],
            column_types=dict.fromkeys(places, pa.string()),
            check_utf8=False,  # which `as_utf8` has done
        ),
    )[1:]


def _plain(texts: pa.Array) -> pa.Array:
    return pc.utf8_upper(pc.utf8_trim(texts, BLANKS))


def _rows_within(table: pa.Table, known: pa.Array) -> pa.Array:
    """The rows that hold only known texts. The first column rules out nearly all."""
    rows = None
    for column in table.columns:
        is_known = pc.is_in(_plain(column if rows is None else column.take(rows)), known).combine_chunks()
        rows = pc.indices_nonzero(is_known) if rows is None else rows.filter(is_known)
    return pa.arange(0, len(table)) if rows is None else rows


def _has_non_record(table: pa.Table, known: pa.Array) -> bool:
    """Whether some row is blank, or may be a second header. `known` is a blank, and then the header."""
    places = np.column_stack([pc.index_in(_plain(column), known).fill_null(-1) for column in table.columns])
    names, is_blank = (places > 0).sum(axis=1), (places == 0).all(axis=1)
    return bool((is_blank | (2 * names > np.count_nonzero(pc.utf8_length(known)))).any())
