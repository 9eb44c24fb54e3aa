"""Text whose columns stand at fixed positions. It has no header unless `header_row` says so."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.errors import DataError, row_ranges
from crossfoot.readers.joined_files import BLANKS, WORD, refuse_headers
from crossfoot.readers.opened import Opened, Request, batch
from crossfoot.readers.unpack import as_utf8, blocks_of_lines

_MARKS = 2  # between two records on one line: a Ctrl-Z and a byte order mark


def open_file(request: Request) -> Opened:
    path, encoding, warnings = as_utf8(request)
    options = request.options
    names, positions = list(options.positions or ()), list((options.positions or {}).values())

    def lines() -> Iterator[tuple[np.ndarray, pa.Array]]:
        first, heading = 1, ""
        for block in blocks_of_lines(path, request.name):
            text = _without_marks(block)
            rows, first = np.arange(first, first + len(text)), first + len(text)
            kept = (rows >= (options.first_row or (options.header_row or 0) + 1)) & (
                rows <= (options.last_row or first)
            )
            bare = pc.utf8_trim(text, BLANKS)
            kept &= pc.not_equal(bare, "").to_numpy(zero_copy_only=False)
            if options.header_row:
                heading += "".join(bare.filter(rows == options.header_row).to_pylist())
                refuse_headers(request.name, rows[kept & np.asarray(pc.equal(bare, heading))].tolist())
            yield rows[kept], text.filter(kept)

    numbers, characters, octets, used = _lengths(lines())
    is_even_in_bytes = bool(len(numbers) and np.ptp(characters) and not np.ptp(octets))
    in_bytes = is_even_in_bytes and encoding == "utf-8"
    if len(numbers) and not is_even_in_bytes:
        warnings += _check_lengths(request.name, numbers, characters, used, positions)

    def cut(text: pa.Array, first: int, last: int) -> pa.Array:
        if not in_bytes:
            return pc.utf8_slice_codeunits(text, first - 1, last)
        try:
            return pc.binary_slice(text.cast(pa.binary()), first - 1, last).cast(pa.string())
        except pa.ArrowInvalid:
            raise DataError(f"In {request.name}, the positions [{first}, {last}] cut a letter in two") from None

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        for rows, text in lines():
            columns = [pc.utf8_trim_whitespace(cut(text, *positions[place])) for place in chosen]
            _refuse_names(request.name, rows, {names[place]: one for place, one in zip(chosen, columns, strict=True)})
            yield batch(rows, columns)

    detected: dict[str, str | int] = {
        "format": "fixed width",
        "encoding": encoding,
        "positions count": "bytes" if in_bytes else "characters",
    }
    return Opened(names, batches, detected, decimal=options.decimal, likely_decimal=".", warnings=warnings)


def _without_marks(block: bytes) -> pa.Array:
    """Its lines, without the byte order mark that starts a joined file, or the Ctrl-Z that ended the one before.

    Ctrl-Z also stands in for a letter that was lost in a conversion, and then the line is no longer than others.
    """
    lines = pa.array(block.splitlines(), pa.string())
    if b"\x1a" in block:
        lengths = pc.utf8_length(lines).to_numpy()
        lines = pc.if_else((lengths > np.median(lengths)) | (lengths == 1), pc.utf8_ltrim(lines, "\x1a"), lines)
    return pc.utf8_ltrim(lines, "\ufeff")


def _lengths(lines: Iterator[tuple[np.ndarray, pa.Array]]) -> list[np.ndarray]:
    """Each line's row, and its length in characters, in bytes, and in characters up to its trailing blanks."""
    parts = [
        (rows, pc.utf8_length(text), pc.binary_length(text), pc.utf8_length(pc.ascii_rtrim_whitespace(text)))
        for rows, text in lines
    ]
    return [np.concatenate(one) for one in zip(*parts, strict=True)] if parts else list(np.zeros((4, 0)))


def _check_lengths(
    name: str, rows: np.ndarray, lengths: np.ndarray, used: np.ndarray, positions: Sequence[Sequence[int]]
) -> list[str]:
    """Refuse lines that are cut short or run together, and warn of those that are long enough for two records."""
    last_start, reach = map(max, zip(*positions, strict=True))
    if lengths.max() < last_start:
        raise DataError(f"The positions reach {reach}, but no line of {name} is longer than {lengths.max()}")
    if len(lengths) > 2 and not np.ptp(lengths[:-1]) and lengths[-1] < min(lengths[0], reach):
        raise DataError(
            f"{name} row {rows[-1]} is shorter than every other",
            remedy="If the file is cut short, copy it again. If the row is a note, set last_row.",
        )
    if len(lengths) == 1 and used[0] >= reach + last_start:
        raise DataError(
            f"{name} has no line ends between its records, so only the first would be read",
            remedy="Export it with one record on each line. If it is one record, give its last column's positions.",
        )
    shortest = max(lengths.min(), last_start)
    if not (is_long := (lengths >= 2 * shortest) & (used > max(shortest, reach))).any():
        return []
    place, remedy = (
        f"{name} {row_ranges(rows[is_long])}",
        "If files were joined, list the parts under path instead. If the rest is one more column, give its positions.",
    )
    if (lengths % shortest <= _MARKS * is_long).all():
        raise DataError(f"{place}: as long as several records, of which only the first would be read", remedy=remedy)
    return [f"{place}: long enough for a second record, which was not read. {remedy}"]


def _refuse_names(name: str, rows: np.ndarray, columns: Mapping[str, pa.Array]) -> None:
    """A header that the spec does not know of. It shows in the columns that hold their own names."""
    named = np.zeros(len(rows), dtype=np.int32)
    for column, cells in columns.items():
        if WORD.search(column):
            spellings = pa.array([column, column.lower(), column.upper(), column.capitalize()])
            named += np.asarray(pc.is_in(cells, spellings), dtype=bool)
    if (is_header := named > max(len(columns) / 2, 1)).any():
        raise DataError(
            f"{name} {row_ranges(rows[is_header])}: the names of the columns, and not a record",
            remedy="If the file starts with them, set header_row. Remove any such line among the records.",
        )
