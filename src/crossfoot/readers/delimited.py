"""Delimited text. Arrow reads a regular file, a block at a time; any other is read row by row."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from crossfoot import limits
from crossfoot.errors import DataError, row_ranges
from crossfoot.readers import grid
from crossfoot.readers.opened import Opened, Request, batch
from crossfoot.readers.unpack import as_utf8, blocks_of_lines

_DELIMITERS = ",;\t|"
_TAIL_BYTES = 2**18
_LIKE_RECORDS = 0.75  # of the delimiters that a record has


def open_file(request: Request) -> Opened:
    path, encoding, warnings = as_utf8(request)
    csv.field_size_limit(2 * limits.LINE_BYTES)
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = iter(lambda: file.readline(2 * limits.LINE_BYTES), "")
        head = list(islice(lines, grid.head_rows(request)))
    delimiter, header, first_rows = _dialect(head, request)
    grid.refuse_rows_under(header, first_rows, request)

    start, has_quotes = _regular(path, delimiter, header, request)

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        if start is not None:
            blocks = blocks_of_lines(path, request.name, start)
            yield from _regular_batches(blocks, delimiter, header, chosen, has_quotes=has_quotes)
            return
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = _rows(islice(file, header.row - 1, None), delimiter, request.name, header.row)
            rows = _watching_quotes(rows, delimiter, request.name, warnings)
            yield from grid.batches(rows, header, chosen, request, warnings)

    return Opened(
        header=header.names,
        batches=batches,
        detected={"format": "delimited", "encoding": encoding, "delimiter": delimiter, "header_row": header.row},
        decimal=request.options.decimal or ("." if delimiter == "," and not has_quotes else None),
        likely_decimal="." if delimiter == "," else None,
        warnings=warnings,
    )


def _rows(
    lines: Iterable[str], delimiter: str, name: str, first: int = 1, *, strict: bool = True
) -> Iterator[grid.Row]:
    """Each record's fields, with the line on which it starts."""
    reader = csv.reader(lines, delimiter=delimiter, strict=strict, skipinitialspace=delimiter != " ")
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


def _watching_quotes(rows: Iterable[grid.Row], delimiter: str, name: str, warnings: list[str]) -> Iterator[grid.Row]:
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


def _dialect(head: list[str], request: Request) -> tuple[str, grid.Header, list[grid.Row]]:
    """The delimiter under which the expected columns appear, or else the rows are most regular."""
    announced = re.fullmatch(r'"?sep=([\t -!#-~])"?[,;\s]*', head[0], re.IGNORECASE) if head else None
    if announced:
        head = ["\n", *head[1:]]
    scored = []
    for delimiter in request.options.delimiter or (announced[1] if announced else _DELIMITERS):
        rows: list[grid.Row] = []
        with suppress(DataError):
            rows.extend(_rows(head, delimiter, request.name, strict=False))
        if header := grid.find_header(rows, request):
            below = [
                len(cells) in header.widths for number, cells in rows if number >= header.first and grid.filled(cells)
            ]
            regular = sum(below) >= 0.6 * len(below) and len(header.names) > 1
            scored.append(((header.matches, regular, -header.row, len(header.names)), delimiter, header, rows))
    if not scored:
        place = " in that row" if request.options.header_row else " above first_row" * bool(request.options.first_row)
        raise DataError(f"{request.name} has no header{place}")
    return max(scored, key=lambda entry: entry[0])[1:]


def _regular(path: Path, delimiter: str, header: grid.Header, request: Request) -> tuple[int | None, bool]:
    """The byte at which the records start, if the punctuation shows that every line is one whole record.

    Also says whether any may have quotes.
    """
    with path.open("rb") as file:
        above = [file.readline() for _ in range(header.first - 1)]
        start = file.tell()
    width, mark = len(header.names), delimiter.encode()
    end = b"\r\n" if above[-1].endswith(b"\r\n") else b"\n"
    is_odd = any(line.count(b'"') % 2 or not line.endswith(end) for line in above)
    if request.options.last_row or width < 2 or is_odd:
        return None, True
    pattern, others = mark * (width - 1) + end, bytes(set(range(256)) - set(b'"\r\n' + mark))
    blank, repeat = b"\n" + pattern, b"\n" + above[header.row - 1].removeprefix(b"\xef\xbb\xbf")
    count, has_quotes, tail = 0, False, b""
    for lines in blocks_of_lines(path, request.name, start):
        block = lines if lines.endswith(b"\n") else lines + end
        skeleton, suspects = block.translate(None, others), [blank, repeat]
        if b'"' in skeleton:
            if not _is_well_quoted(block, delimiter):
                return None, True
            has_quotes, skeleton = True, re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b""))
            suspects += [mark + b' "', b'\n "', b"\n" + mark.join([b'""'] * width) + end]
        suspected = any(text in block or block.startswith(text.removeprefix(b"\n")) for text in suspects)
        if suspected or skeleton != pattern * (len(skeleton) // len(pattern)):
            return None, True
        count, tail = count + len(skeleton) // len(pattern), (tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
    last = [line.decode() for line in tail.splitlines()[len(tail) == _TAIL_BYTES :][-grid.TAIL_ROWS :]]
    rows = list(_rows(last, delimiter, request.name, header.first + count - len(last), strict=False))
    if (
        not count
        or grid.notes_start(rows, header, request) < len(rows)
        or not all(grid.filled(cells) for _, cells in rows)
    ):
        return None, True
    return start, has_quotes


def _is_well_quoted(block: bytes, delimiter: str) -> bool:
    """Whether quotes stand only around whole values, or doubled inside them. Arrow would make the best of others."""
    mark, spaces = rf"\x{ord(delimiter):02x}", " *" * (delimiter != " ")
    value = rf'(?:[^"\r\n{mark}]*|"(?:[^"\r\n]|"")*"{spaces})'
    return bool(pc.match_substring_regex(pa.scalar(block), rf"^(?:{value}(?:{mark}|\r?\n))*$").as_py())


def _regular_batches(
    blocks: Iterable[bytes], delimiter: str, header: grid.Header, chosen: Sequence[int], *, has_quotes: bool
) -> Iterator[pa.Table]:
    names, first = [str(place) for place in range(len(header.names))], header.first
    forms = (
        pyarrow.csv.ReadOptions(column_names=names, block_size=2 * limits.LINE_BYTES),
        pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char='"' if has_quotes else False),
        pyarrow.csv.ConvertOptions(
            include_columns=[names[place] for place in dict.fromkeys(chosen)],
            column_types=dict.fromkeys(names, pa.string()),
            check_utf8=False,  # which `as_utf8` has done
        ),
    )
    for block in blocks:
        # Arrow drops a byte order mark from the start of whatever it is given.
        table = pyarrow.csv.read_csv(pa.BufferReader(b"\n" * block.startswith(codecs.BOM_UTF8) + block), *forms)
        yield batch(pa.arange(first, first := first + len(table)), [table[names[place]] for place in chosen])
