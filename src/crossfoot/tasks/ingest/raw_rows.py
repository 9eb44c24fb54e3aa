"""An opened file's rows into a Parquet file, and what they show of its decimal mark."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.errors import DataError, counted, listing, suggestion
from crossfoot.readers.opened import Opened, folded
from crossfoot.reading_ahead import one_ahead
from crossfoot.release.folders import Folders, private_folder
from crossfoot.sql.names import FILE, NUMBER, ROW
from crossfoot.sql.warehouse import Warehouse, literal_path
from crossfoot.tasks.ingest import copies

_GROUP_ROWS, _GROUP_BYTES = 122_880, 2**26  # as many rows as DuckDB keeps together, unless they are very wide
_SAMPLED = 20_000  # records
_OURS = (
    pa.field(FILE, pa.dictionary(pa.int8(), pa.string()), nullable=False),
    pa.field(ROW, pa.int64(), nullable=False),
    pa.field(NUMBER, pa.int64(), nullable=False),
)


def in_words(detected: Mapping[str, str | int]) -> str:
    return ", ".join(str(value) if key == "format" else f"{key} {value!r}" for key, value in detected.items())


def places_of(opened: Opened, name: str, columns: list[str], remedy: str) -> dict[str, int]:
    """Where each column stands in the file, by its folded name. `remedy` is for one that is not there."""
    places = defaultdict(list)
    for place, column in enumerate(opened.names):
        places[folded(column)].append(place)
    if absent := [column for column in columns if folded(column) not in places]:
        # A header that matches nothing may be a record, so it is not quoted. Nor is the start of one further down,
        # which may be the last record of a file that was joined on.
        found = [places[folded(column)][0] for column in columns if column not in absent]
        start = min(found, default=0) if opened.detected.get("header_row", 1) != 1 else 0
        names = opened.header[start:] if found or len(columns) == 1 else []
        raise DataError(
            f"{name} lacks {counted(len(absent), 'column')}",
            [f'"{column}" is not there.{suggestion(column, names)}' for column in absent[:20]],
            f"{remedy}\nThe file was read as {in_words(opened.detected)}. A reading key can correct that.",
        )
    if twice := [column for column in dict.fromkeys(columns) if len(places[folded(column)]) > 1]:
        raise DataError(
            f"{name} has more than one column named {listing(twice)}", remedy="Rename one. Letter case does not count."
        )
    return {folded(column): places[folded(column)][0] for column in columns}


def copy_rows(
    folders: Folders, name: str, opened: Opened, places: Mapping[str, int], before: int = 0
) -> tuple[str, int, list[str]]:
    """Keep a copy of some columns' text, numbering the records on from those `before`.

    Gives its digest, its number of records, and the columns that hold only visible ASCII characters.
    """
    if taken := [field.name for field in _OURS if field.name in places]:
        raise DataError(f"{name} has a column named {listing(taken)}, which we use ourselves", remedy="Rename it.")
    schema = pa.schema([*_OURS, *((column, pa.string()) for column in places)])
    groups, path = _in_groups(opened.batches(list(places.values()))), private_folder(folders.scratch) / "raw.parquet"
    first, count, plain = list(islice(groups, 1)), 0, list(places)
    samples = dict(zip(places, first[0][:_SAMPLED].columns[1:], strict=True)) if first else {}

    def as_stored(group: pa.Table) -> pa.Table:
        nonlocal count, plain
        names = pa.repeat(pa.scalar(name, schema.field(FILE).type), len(group))
        numbers = pa.arange(before + count + 1, before + (count := count + len(group)) + 1)
        table = pa.table([names, group[0], numbers, *map(_without_blanks, group.columns[1:])], schema=schema)
        plain = [column for column in plain if all(map(_is_plain, table[column].chunks))]
        return table

    repeating = [column for column, sample in samples.items() if len(pc.unique(sample)) < len(sample) / 4]
    with (
        pa.OSFile(str(path), "wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="none",
            use_dictionary=[FILE, *repeating],
            column_encoding=dict.fromkeys([ROW, NUMBER], "DELTA_BINARY_PACKED"),
            write_statistics=[ROW, NUMBER],
            store_schema=False,
        ) as writer,
    ):
        for table in one_ahead(map(as_stored, chain(first, groups))):
            writer.write_table(table)
    return copies.keep(folders, path), count, plain


def _in_groups(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting = None
    for batch in batches:
        waiting = pa.concat_tables([waiting, batch]) if waiting else batch
        while len(waiting) >= _GROUP_ROWS or (len(waiting) and waiting.nbytes >= _GROUP_BYTES):
            yield waiting[:_GROUP_ROWS]
            waiting = waiting[_GROUP_ROWS:]
    if waiting:
        yield waiting


def _without_blanks(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    lengths = pc.binary_length(texts)
    return texts if pc.min(lengths).as_py() else pc.if_else(pc.equal(lengths, 0), None, texts)


def _is_plain(texts: pa.StringArray) -> bool:
    if not len(texts):
        return True
    _, offsets, characters = texts.buffers()
    start, end = np.frombuffer(offsets, np.int32)[[texts.offset, texts.offset + len(texts)]]
    codes = np.frombuffer(characters or b"", np.uint8)[start:end]
    return not len(codes) or bool(ord("!") <= codes.min() and codes.max() <= ord("~"))


def decimal_mark(
    warehouse: Warehouse, copy: Path, name: str, opened: Opened, numeric: list[str], symbols: Mapping[str, str]
) -> str:
    """The mark that the file's numbers call for. Those that then do not fit are found by validation."""
    if opened.decimal or not numeric:
        return opened.decimal or "."
    points, commas, either = warehouse.rows(
        "ingest.decimal_evidence", path=literal_path(copy), columns=numeric, symbols=symbols
    )[0]
    if commas > points and opened.detected.get("delimiter") == ",":
        opened.warnings.append(
            f'Commas separate the fields of {name}, yet a value such as "1,3" was read as the number 1.3. If that is '
            'right, set decimal = ",". If such a value lists several answers, make its variable a category.'
        )
    if points or commas:
        return "." if points >= commas else ","
    if either and not opened.likely_decimal:
        raise DataError(
            f"The numbers in {name} can be read two ways: "
            "a mark before three digits may be a decimal mark, or group thousands",
            remedy='Set decimal = "." or decimal = "," for this file.',
        )
    return "."


def refuse_fractions(warehouse: Warehouse, copy: Path, name: str, opened: Opened, column: str, mark: str) -> None:
    """A spreadsheet shows 12% but holds 0.12, and passes that on to the files that it saves."""
    signed, plain, is_large = warehouse.rows(
        "ingest.percent_evidence", path=literal_path(copy), column=column, mark=mark
    )[0]
    if plain and ("sheet" in opened.detected or not (signed or is_large)):
        raise DataError(
            f'In {name}, {column} has symbol = "%", but {counted(plain, "value")} without that sign. A '
            "spreadsheet holds "
            "12% as 0.12, so they may be fractions",
            remedy="Take symbol out. If they are fractions, derive the percentage with an expression that "
            "multiplies by 100.",
        )
