"""Text whose columns stand at fixed positions. It has no header unless `header_row` says so."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.errors import DataError, row_ranges
from crossfoot.readers.joined_files import BLANKS, WORD, refuse_headers
from crossfoot.readers.line_lengths import check_accents, check_lengths, counts_bytes, measure, refuse_notes
from crossfoot.readers.opened import Opened, Request, batch
from crossfoot.readers.unpack import as_utf8, blocks_of_lines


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

    in_bytes = False
    if measured := measure(lines(), positions):
        if not options.last_row:
            refuse_notes(request.name, measured)
        in_bytes = counts_bytes(request, encoding, measured, warnings)
        warnings += check_accents(request.name, measured, in_bytes)
        warnings += check_lengths(request.name, measured, in_bytes)

    def cut(text: pa.Array, first: int, last: int) -> pa.Array:
        if not in_bytes:
            return pc.utf8_slice_codeunits(text, first - 1, last)
        try:
            return pc.binary_slice(text.cast(pa.binary()), first - 1, last).cast(pa.string())
        except pa.ArrowInvalid:
            raise DataError(
                f"In {request.name}, the positions [{first}, {last}] cut a letter in two",
                remedy='If they count characters, set positions_in = "characters".',
            ) from None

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
        in_each_unit = pc.utf8_length(lines).to_numpy(), pc.binary_length(lines).to_numpy()
        lengths = max(in_each_unit, key=lambda one: np.bincount(one).max())  # the more even
        lines = pc.if_else((lengths > np.median(lengths)) | (lengths == 1), pc.utf8_ltrim(lines, "\x1a"), lines)
    return pc.utf8_ltrim(lines, "\ufeff")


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
