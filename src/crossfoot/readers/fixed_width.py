"""Text whose columns stand at fixed positions. It has no header unless `header_row` says so."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.errors import DataError
from crossfoot.readers.joined_files import BLANKS, refuse_headers
from crossfoot.readers.opened import Opened, Request, batch
from crossfoot.readers.unpack import as_utf8, blocks_of_lines


def open_file(request: Request) -> Opened:
    path, encoding, warnings = as_utf8(request)
    options, positions = request.options, list((request.options.positions or {}).values())

    def lines() -> Iterator[tuple[np.ndarray, pa.Array]]:
        first, heading = 1, ""
        for block in blocks_of_lines(path, request.name):
            text = pc.utf8_ltrim(pa.array(block.splitlines(), pa.string()), "\ufeff")  # each joined file has a mark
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

    in_bytes = _counts_bytes(lines(), request, max(last for _, last in positions)) and encoding == "utf-8"

    def cut(text: pa.Array, first: int, last: int) -> pa.Array:
        if not in_bytes:
            return pc.utf8_slice_codeunits(text, first - 1, last)
        try:
            return pc.binary_slice(text.cast(pa.binary()), first - 1, last).cast(pa.string())
        except pa.ArrowInvalid:
            raise DataError(f"In {request.name}, the positions [{first}, {last}] cut a letter in two") from None

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        for rows, text in lines():
            yield batch(rows, [pc.utf8_trim_whitespace(cut(text, *positions[place])) for place in chosen])

    detected: dict[str, str | int] = {
        "format": "fixed width",
        "encoding": encoding,
        "positions count": "bytes" if in_bytes else "characters",
    }
    return Opened(
        list(options.positions or ()), batches, detected, decimal=options.decimal, likely_decimal=".", warnings=warnings
    )


def _counts_bytes(lines: Iterator[tuple[np.ndarray, pa.Array]], request: Request, reach: int) -> bool:
    """Whether the lines are even in bytes but not in characters. One odd line among even ones is refused."""
    rows, characters, octets = (
        [np.zeros(0, dtype=np.int64)],
        [np.zeros(0, dtype=np.int32)],
        [np.zeros(0, dtype=np.int32)],
    )
    for numbers, text in lines:
        rows.append(numbers)
        characters.append(pc.utf8_length(text).to_numpy())
        octets.append(pc.binary_length(text).to_numpy())
    lengths = np.concatenate(characters)
    if not len(lengths):
        return False
    if np.ptp(lengths) and not np.ptp(np.concatenate(octets)):
        return True
    if lengths.max() < max(first for first, _ in (request.options.positions or {}).values()):
        raise DataError(f"The positions reach {reach}, but no line of {request.name} is longer than {lengths.max()}")
    if len(lengths) > 2 and not np.ptp(lengths[:-1]) and lengths[-1] < min(lengths[0], reach):
        last = np.concatenate(rows)[-1]
        raise DataError(
            f"{request.name} row {last} is shorter than every other",
            remedy="If the file is cut short, copy it again. If the row is a note, set last_row.",
        )
    return False
