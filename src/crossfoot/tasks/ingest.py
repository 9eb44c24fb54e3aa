"""The stage `ingest`: each file into a raw table of text, untouched, with its name and rows."""

from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from crossfoot.errors import DataError, counted, listing, suggestion
from crossfoot.readers import open_file
from crossfoot.readers.opened import Opened, folded
from crossfoot.sql.warehouse import Warehouse, literal_path
from crossfoot.tasks.context import Context, Report
from crossfoot.tasks.stages import source_reads, wanted_columns

_UNIT_FILES = ("census", "reinterview")
_ALSO_NUMERIC = {"controls": ("tolerance",), "corrections": ("old", "new")}


def run(context: Context) -> Report:
    files, warnings = [], []
    for role in context.spec.sources:
        table, reads = f"raw_{role}", source_reads(context.spec, role)
        about = context.reuse(table, reads)
        if about is None:
            about = _load(context, role, table)
            context.remember(table, reads, about)
        context.put(f"about_{role}", about)
        files += about["files"]
        warnings += about["warnings"]
    records = sum(file["records"] for file in files if file["role"] == "census")
    rows = [
        {"file": file["path"], "records": file["records"], "read as": _in_words(file["detected"])} for file in files
    ]
    return Report(f"{counted(records, 'record')}; {counted(len(files), 'file')}", warnings, {"Files": rows})


def _in_words(detected: dict[str, Any]) -> str:
    return ", ".join(str(value) if key == "format" else f"{key} {value!r}" for key, value in detected.items())


def _load(context: Context, role: str, table: str) -> dict[str, Any]:
    spec, source = context.spec, context.spec.sources[role]
    wanted = wanted_columns(spec, role)
    about: dict[str, Any] = {"files": [], "columns": {}, "replicates": [], "value_labels": {}, "warnings": []}
    context.warehouse.run("ingest.create", table=table)
    for path in spec.paths(source):
        name = spec.name_of(path)
        opened = open_file(path, name, source, expected=wanted, scratch=context.folders.scratch, folder=spec.folder)
        if role == "census" and spec.design.replicates and not about["files"]:
            about["replicates"] = _matching(spec.design.replicates.columns, opened, name, spec.design.weight)
            wanted |= dict.fromkeys(about["replicates"], True)
        places = places_of(opened, name, [*wanted, *(() if role in _UNIT_FILES else filter(None, opened.header))])
        count = load_rows(context.warehouse, table, name, opened, places)
        if not count and role != "corrections":
            raise DataError(f"{name} has a header but no records")
        context.fingerprinter.refuse_changed_file(path)
        numeric = [folded(column) for column, is_numeric in wanted.items() if is_numeric]
        numeric += [column for column in _ALSO_NUMERIC.get(role, ()) if column in places]
        detected = opened.detected | {"decimal": decimal_mark(context.warehouse, table, name, opened, numeric)}
        about["files"].append(_entry(context, role, path) | {"records": count, "detected": detected})
        about["warnings"] += opened.warnings
        for column, place in places.items():
            about["columns"].setdefault(column, opened.header[place])
            _merge_labels(
                about["value_labels"].setdefault(column, {}), opened.value_labels.get(place, {}), name, column
            )
    if source.catalog:
        about["files"].append(_entry(context, "catalog", spec.folder / source.catalog) | {"records": 0, "detected": {}})
    return about


def _entry(context: Context, role: str, path: Path) -> dict[str, Any]:
    digest = context.fingerprinter.of_file(path)
    return {"role": role, "path": context.spec.name_of(path), "sha256": digest, "bytes": path.stat().st_size}


def _merge_labels(known: dict[str, str], labels: dict[str, str], name: str, column: str) -> None:
    if any(known.setdefault(code, label) != label for code, label in labels.items()):
        raise DataError(
            f"{name} labels the codes of {column} differently from an earlier file", remedy="Recode the files alike."
        )


def _matching(patterns: list[str], opened: Opened, name: str, weight: str | None) -> list[str]:
    """The replicate columns. A pattern that also fits the weight does not take it."""
    found = []
    for pattern in patterns:
        matches = [column for column in opened.header if fnmatchcase(folded(column), folded(pattern))]
        matches = [column for column in matches if folded(column) != folded(weight or "")]
        if not matches:
            raise DataError(f'{name} has no replicate column like "{pattern}".{suggestion(pattern, opened.header)}')
        found += matches
    return list(dict.fromkeys(found))


def places_of(opened: Opened, name: str, columns: list[str]) -> dict[str, int]:
    """Where each column stands in the file, by its folded name."""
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
            'If the file spells it differently, give the variable column = "...". '
            f"The file was read as {_in_words(opened.detected)}; set any of these that is wrong.",
        )
    if twice := [column for column in dict.fromkeys(columns) if len(places[folded(column)]) > 1]:
        raise DataError(
            f"{name} has more than one column named {listing(twice)}", remedy="Rename one. Letter case does not count."
        )
    return {folded(column): places[folded(column)][0] for column in columns}


def load_rows(warehouse: Warehouse, table: str, name: str, opened: Opened, places: dict[str, int]) -> int:
    warehouse.run("ingest.add_columns", table=table, columns=places)
    if regular := opened.regular:
        arguments = {
            "table": table,
            "file": name,
            "path": literal_path(regular.path),
            "regular": regular,
            "places": places,
        }
        if warehouse.rows("ingest.stream", **arguments)[0][0] == regular.count:
            warehouse.run("ingest.number_rows", table=table, header_row=regular.header_row)
            return regular.count
        warehouse.run("ingest.withdraw", table=table, file=name)
    count = 0
    for batch in opened.batches(list(places.values())):
        with warehouse.borrowing({"#incoming": batch}):
            warehouse.run("ingest.append", table=table, file=name, columns=places)
        count += len(batch)
    return count


def decimal_mark(warehouse: Warehouse, table: str, name: str, opened: Opened, numeric: list[str]) -> str:
    """The mark that the file's numbers call for. Those that then do not fit are found by validation."""
    if opened.decimal or not numeric:
        return opened.decimal or "."
    points, commas, either = warehouse.rows("ingest.decimal_evidence", table=table, file=name, columns=numeric)[0]
    if points or commas:
        return "." if points >= commas else ","
    if either and not opened.likely_decimal:
        raise DataError(
            f"The numbers in {name} can be read two ways: "
            "a mark before three digits may be a decimal mark, or group thousands",
            remedy='Set decimal = "." or decimal = "," for this file.',
        )
    return "."
