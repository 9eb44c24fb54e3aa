"""Reading each source that has changed."""

from pathlib import Path

from crossfoot.engine.context import Context
from crossfoot.engine.preloading import RECORD_BYTES
from crossfoot.engine.report import Report, Row
from crossfoot.errors import DataError, counted, listing
from crossfoot.readers import open_file
from crossfoot.readers.opened import folded
from crossfoot.release.manifest import InputFile
from crossfoot.tasks.ingest import (
    CONTROLS_LAYOUT,
    RECORD_FILES,
    Ingested,
    controls_across,
    copies,
    ingested,
    optional_columns,
    raw_table,
    source_reads,
    symbols_in,
    wanted_columns,
)
from crossfoot.tasks.ingest.raw_rows import copy_rows, decimal_mark, in_words, places_of, refuse_fractions
from crossfoot.tasks.ingest.replicate_columns import has_replicates, replicate_columns

_UNIT_FILES = (*RECORD_FILES, "reinterview", "coverage")
_ALSO_NUMERIC = {"controls": ("tolerance", "se"), "corrections": ("old", "new")}


def run(context: Context) -> Report:
    sources = {}
    for role in context.spec.sources:
        table, reads = raw_table(role), source_reads(context.spec, role)
        about = context.reuse(table, reads, Ingested)
        with context.meanwhile(about.records if about else 0):
            is_whole = about and not copies.damaged(context.folders, about.copies)
        if about is None or not is_whole:
            about = _load(context, role)
            copies.link(context.warehouse, context.folders, table.key, about.copies)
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


def _load(context: Context, role: str) -> Ingested:
    spec, source = context.spec, context.spec.sources[role]
    wanted = wanted_columns(spec, role)
    about = Ingested()
    paths = spec.paths(source)
    for path in paths:
        name = spec.name_of(path)
        context.progress(f"reading {name}")
        opened = open_file(path, name, source, expected=wanted, scratch=context.folders.scratch, folder=spec.folder)
        if role in RECORD_FILES and not about.files:
            patterns, header = (
                spec.design.replicates.columns if spec.design.replicates else [],
                set(map(folded, opened.names)),
            )
            if not spec.households or has_replicates(patterns, opened, spec.design.weight):
                about.replicates = replicate_columns(patterns, opened, name, spec.design.weight)
            wanted |= {
                column: kind for column, kind in optional_columns(spec, role).items() if folded(column) in header
            }
            wanted |= dict.fromkeys(about.replicates, True)
        columns = [*wanted, *(() if role in _UNIT_FILES else filter(None, opened.header))]
        places = places_of(
            opened, name, columns, _remedy_for_absent(role, len(paths), has_households=bool(spec.households))
        )
        try:
            with context.meanwhile(path.stat().st_size // RECORD_BYTES):
                about.copies[name], count, plain = copy_rows(context.folders, name, opened, places, about.records)
        finally:
            context.fingerprinter.refuse_changed_file(path)  # which would explain any other failure
        about.plain = [column for column in plain if not about.files or column in about.plain]
        copy = copies.path_of(context.folders, about.copies[name])
        if not count and role != "corrections":
            raise DataError(f"{name} has a header but no records")
        numeric = [folded(column) for column, is_numeric in wanted.items() if is_numeric]
        numeric += [column for column in _ALSO_NUMERIC.get(role, ()) if column in places]
        symbols = {folded(column): sign for column, sign in symbols_in(spec, role).items() if folded(column) in places}
        if role == "controls" and controls_across(spec):
            classifiers = {folded(one.column or own) for own, one in spec.columns.variables.items()}
            numeric = [column for column in places if column not in classifiers]
            symbols = dict.fromkeys(numeric, "%")
        mark = decimal_mark(context.warehouse, copy, name, opened, numeric, symbols)
        for column in (column for column, sign in symbols.items() if sign == "%" and role != "controls"):
            refuse_fractions(context.warehouse, copy, name, opened, column, mark)
        detected = opened.detected | {"decimal": mark}
        about.files.append(_entry(context, role, path, count, detected))
        about.warnings += opened.warnings
        about.single += [column for column, place in places.items() if place in opened.single]
        if merged := [cell for column in numeric for cell in opened.merged.get(places[column], ())]:
            about.warnings.append(
                f"{name} has a number merged over several rows at {listing(merged)}, and each of those rows got the "
                "whole of it. If it is their sum, divide it among them; otherwise unmerge and fill the cells."
            )
        for column, place in places.items():
            about.columns.setdefault(column, opened.header[place])
            _merge_labels(about.value_labels.setdefault(column, {}), opened.value_labels.get(place, {}), name, column)
    if source.last_row and len(paths) > 1:
        about.warnings.append(
            f"last_row = {source.last_row} cuts each of {listing([spec.name_of(path) for path in paths])}, so any "
            "record below that row is left out. If they end in different rows, remove the key and the files' notes."
        )
    if source.catalog:
        about.files.append(_entry(context, "catalog", spec.folder / source.catalog, 0, {}))
    return about


def _remedy_for_absent(role: str, files: int, *, has_households: bool) -> str:
    if role == "controls":
        return CONTROLS_LAYOUT
    if role not in _UNIT_FILES:
        return "Give the file's columns these names."
    stacked = (
        "The files of a list are put one under another, so each needs every column. If they hold different columns "
        "for the same records, join them into one file first. "
    )
    return (
        stacked * (files > 1)
        + (
            'If the file spells a name differently, give the variable column = "..." under [variables]. '
            "The id takes the file's own spelling."
        )
        + ' A variable of the households\' file needs unit = "household".' * has_households
    )


def _entry(context: Context, role: str, path: Path, records: int, detected: dict[str, str | int]) -> InputFile:
    digest = context.fingerprinter.of_file(path)
    return InputFile(role, context.spec.name_of(path), digest, path.stat().st_size, records, detected)


def _merge_labels(known: dict[str, str], labels: dict[str, str], name: str, column: str) -> None:
    if any(folded(known.setdefault(code, label)) != folded(label) for code, label in labels.items()):
        raise DataError(
            f"{name} labels the codes of {column} differently from an earlier file", remedy="Recode the files alike."
        )
