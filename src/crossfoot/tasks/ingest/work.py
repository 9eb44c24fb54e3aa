"""Reading each source that has changed."""

from fnmatch import fnmatchcase
from pathlib import Path

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.errors import DataError, counted, suggestion
from crossfoot.readers import open_file
from crossfoot.readers.opened import Opened, folded
from crossfoot.release.manifest import InputFile
from crossfoot.tasks.ingest import Ingested, ingested, raw_table, source_reads, wanted_columns
from crossfoot.tasks.ingest.raw_rows import decimal_mark, in_words, load_rows, places_of

_UNIT_FILES = ("census", "reinterview")
_ALSO_NUMERIC = {"controls": ("tolerance",), "corrections": ("old", "new")}


def run(context: Context) -> Report:
    sources = {}
    for role in context.spec.sources:
        table, reads = raw_table(role), source_reads(context.spec, role)
        about = context.reuse(table, reads, Ingested)
        if about is None:
            about = _load(context, role, table.key)
            context.remember(table, reads, about)
        context.write_document(ingested(role), about)
        sources[role] = about
    rows: list[Row] = [
        {"file": file.path, "records": file.records, "read as": in_words(file.detected or {})}
        for about in sources.values()
        for file in about.files
    ]
    summary = f"{counted(sources['census'].records, 'record')}; {counted(len(rows), 'file')}"
    return Report(summary, [warning for about in sources.values() for warning in about.warnings], {"Files": rows})


def _load(context: Context, role: str, table: str) -> Ingested:
    spec, source = context.spec, context.spec.sources[role]
    wanted = wanted_columns(spec, role)
    about = Ingested()
    context.warehouse.run("ingest.create", table=table)
    for path in spec.paths(source):
        name = spec.name_of(path)
        opened = open_file(path, name, source, expected=wanted, scratch=context.folders.scratch, folder=spec.folder)
        if role == "census" and spec.design.replicates and not about.files:
            about.replicates = _matching(spec.design.replicates.columns, opened, name, spec.design.weight)
            wanted |= dict.fromkeys(about.replicates, True)
        places = places_of(opened, name, [*wanted, *(() if role in _UNIT_FILES else filter(None, opened.header))])
        count = load_rows(context.warehouse, table, name, opened, places)
        if not count and role != "corrections":
            raise DataError(f"{name} has a header but no records")
        context.fingerprinter.refuse_changed_file(path)
        numeric = [folded(column) for column, is_numeric in wanted.items() if is_numeric]
        numeric += [column for column in _ALSO_NUMERIC.get(role, ()) if column in places]
        detected = opened.detected | {"decimal": decimal_mark(context.warehouse, table, name, opened, numeric)}
        about.files.append(_entry(context, role, path, count, detected))
        about.warnings += opened.warnings
        for column, place in places.items():
            about.columns.setdefault(column, opened.header[place])
            _merge_labels(about.value_labels.setdefault(column, {}), opened.value_labels.get(place, {}), name, column)
    if source.catalog:
        about.files.append(_entry(context, "catalog", spec.folder / source.catalog, 0, {}))
    return about


def _entry(context: Context, role: str, path: Path, records: int, detected: dict[str, str | int]) -> InputFile:
    digest = context.fingerprinter.of_file(path)
    return InputFile(role, context.spec.name_of(path), digest, path.stat().st_size, records, detected)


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
