"""An opened file's rows into a raw table, and what they show of its decimal mark."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext

from crossfoot.errors import DataError, counted, listing, suggestion
from crossfoot.readers.opened import Opened, folded
from crossfoot.sql.warehouse import Warehouse, literal_path

_LONG = 200_000  # records


def in_words(detected: Mapping[str, str | int]) -> str:
    return ", ".join(str(value) if key == "format" else f"{key} {value!r}" for key, value in detected.items())


def places_of(opened: Opened, name: str, columns: list[str], remedy: str) -> dict[str, int]:
    """Where each column stands in the file, by its folded name. `remedy` is for one that is not there."""
    places = defaultdict(list)
    for place, column in enumerate(opened.names):
        places[folded(column)].append(place)
    if absent := [column for column in columns if folded(column) not in places]:
        # A header that matches nothing may be a record, so it is not quoted.
        is_header = len(absent) < len(columns) or len(columns) == 1
        raise DataError(
            f"{name} lacks {counted(len(absent), 'column')}",
            [
                f'"{column}" is not there.{suggestion(column, opened.header) if is_header else ""}'
                for column in absent[:20]
            ],
            f"{remedy}\nThe file was read as {in_words(opened.detected)}. A reading key can correct that.",
        )
    if twice := [column for column in dict.fromkeys(columns) if len(places[folded(column)]) > 1]:
        raise DataError(
            f"{name} has more than one column named {listing(twice)}", remedy="Rename one. Letter case does not count."
        )
    return {folded(column): places[folded(column)][0] for column in columns}


def load_rows(
    warehouse: Warehouse,
    table: str,
    name: str,
    opened: Opened,
    places: dict[str, int],
    meanwhile: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> int:
    """`meanwhile` is entered while DuckDB reads a long file by itself."""
    warehouse.run("ingest.add_columns", table=table, columns=places)
    if regular := opened.regular:
        arguments = {
            "table": table,
            "file": name,
            "path": literal_path(regular.path),
            "regular": regular,
            "places": places,
            "before": warehouse.count(table),
        }
        with meanwhile() if regular.count > _LONG else nullcontext():
            ((count,),) = warehouse.rows("ingest.stream", **arguments)
        if count == regular.count:
            return regular.count
        warehouse.run("ingest.withdraw", table=table, file=name)
    count = 0
    for batch in opened.batches(list(places.values())):
        with warehouse.borrowing({"#incoming": batch}):
            warehouse.run("ingest.append", table=table, file=name, columns=places)
        count += len(batch)
    return count


def decimal_mark(
    warehouse: Warehouse, table: str, name: str, opened: Opened, numeric: list[str], symbols: Mapping[str, str]
) -> str:
    """The mark that the file's numbers call for. Those that then do not fit are found by validation."""
    if opened.decimal or not numeric:
        return opened.decimal or "."
    points, commas, either = warehouse.rows(
        "ingest.decimal_evidence", table=table, file=name, columns=numeric, symbols=symbols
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


def refuse_fractions(warehouse: Warehouse, table: str, name: str, opened: Opened, column: str, mark: str) -> None:
    """A spreadsheet shows 12% but holds 0.12, and passes that on to the files that it saves."""
    signed, plain, is_large = warehouse.rows(
        "ingest.percent_evidence", table=table, file=name, column=column, mark=mark
    )[0]
    if plain and ("sheet" in opened.detected or not (signed or is_large)):
        raise DataError(
            f'In {name}, {column} has symbol = "%", but {counted(plain, "value")} without that sign. A '
            "spreadsheet holds "
            "12% as 0.12, so they may be fractions",
            remedy="Take symbol out. If they are fractions, derive the percentage with an expression that "
            "multiplies by 100.",
        )
