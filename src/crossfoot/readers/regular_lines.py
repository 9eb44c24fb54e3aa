"""The quick way through delimited text, for as long as each line is one whole record."""

from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from crossfoot import limits
from crossfoot.readers import grid
from crossfoot.readers.joined_files import AROUND_NAMES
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
    if b"\x1a" in lines or (b'"' in lines and not _is_well_quoted(lines, delimiter)):
        return None
    try:
        table = _parsed(lines, delimiter, len(names), chosen)
    except pa.ArrowInvalid:
        return None
    known = _plain(pa.array(names)).unique()
    known = known.filter(pc.not_equal(known, ""))
    if len(suspects := _suspects(table, known)):
        whole = _parsed(lines, delimiter, len(names), range(len(names))).take(suspects)
        is_blank, named = _tally(whole, known)
        if (is_blank | (2 * named >= len(known))).any():  # a blank row, or perhaps a second header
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
    return pc.utf8_upper(pc.utf8_trim(texts, AROUND_NAMES))


def _is_numeral(texts: pa.Array) -> pa.Array:
    """Whether each starts with a digit."""
    return pc.and_(pc.greater_equal(texts, "0"), pc.less(texts, ":"))


def _suspects(table: pa.Table, names: pa.Array) -> pa.Array:
    """The rows that are blank or hold a name. A column of numbers, if there is one, rules out nearly all."""
    numbers = next((column for column in table.columns if _is_numeral(column[:1]).to_pylist() == [True]), None)
    rows = pa.arange(0, len(table))
    if numbers is not None:
        is_word = pc.invert(_is_numeral(numbers))
        if pc.any(_is_numeral(names)).as_py():
            is_word = pc.or_(is_word, pc.is_in(_plain(numbers), names))
        rows = pc.indices_nonzero(is_word.combine_chunks())
    is_blank, named = _tally(table.take(rows) if len(rows) < len(table) else table, names)
    return rows.filter(is_blank | (named > 0))


def _tally(table: pa.Table, names: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
    """For each row, whether it is blank, and how many of its cells hold one of the names."""
    is_blank, named = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=np.int32)
    for texts in map(_plain, table.columns):
        is_blank &= np.asarray(pc.equal(texts, ""), dtype=bool)
        named += np.asarray(pc.is_in(texts, names), dtype=bool)
    return is_blank, named
