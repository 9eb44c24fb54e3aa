"""What earlier releases showed, withdrawn ones too."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from crossfoot.errors import ReleaseError, listing
from crossfoot.methods.cells.measures import Measure
from crossfoot.methods.disclosure.sheets import Edition
from crossfoot.release.csv_files import read_csv
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.ledger import Ledger
from crossfoot.release.likeness import relabelled
from crossfoot.release.manifest import read_manifest
from crossfoot.schemas import sections
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.protect.editions import Editor
from crossfoot.tasks.protect.packing import unpack
from crossfoot.tasks.protect.recognition import renamed, renumbered
from crossfoot.tasks.tabulate.pieces import piece_from


@dataclass
class History:
    """`editions` are by measure, the most recent first. `last` are those of the last release, if it kept its own."""

    editions: dict[str, list[Edition]] = field(default_factory=lambda: defaultdict(list))
    last: dict[str, Edition] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def stored_in(folder: Path) -> pa.Table | None:
    """A release's `Protection`, packed, if it has one."""
    files = ReleaseFiles(folder)
    listed = read_manifest(folder).outputs.get(files.name_of(files.protection))
    if listed and not (files.protection.exists() and sha256(files.protection) == listed):
        raise ReleaseError(
            f"{files.protection} is missing or has changed, and later releases need it",
            remedy="Restore it from a backup.",
        )
    return pq.read_table(files.protection) if listed else None


def earlier_folders(ledger: Ledger) -> list[Path]:
    """The most recent first."""
    return [folder for entry in reversed(ledger.entries) if (folder := ledger.folders.release(entry.number)).is_dir()]


def history_of(ledger: Ledger, editor: Editor) -> History:
    history, seen, rebuilt = History(), set(), []
    for place, folder in enumerate(earlier_folders(ledger)):
        if (stored := stored_in(folder)) is None:
            editions = _rebuilt(folder, editor)
            rebuilt.append(int(folder.name))
        elif (basis := unpack(stored, str, "basis")) in seen:
            continue
        else:
            seen.add(basis)
            editions = _in_todays_terms(unpack(stored, dict[str, Edition], "editions"), editor)
            history.last = history.last if place else editions
        for measure, edition in editions.items():
            history.editions[measure].append(edition)
    if rebuilt:
        history.warnings.append(
            f"Release {listing(sorted(rebuilt))} kept no record of who was in each cell. Its tables are taken to hold "
            "today's records, so a subtraction across a correction since then is not protected."
        )
    if gone := [entry.number for entry in ledger.entries if not ledger.folders.release(entry.number).is_dir()]:
        history.warnings.append(
            f"The folder of release {listing(gone)} is gone, so what it showed is not taken into account."
        )
    return history


def _in_todays_terms(editions: dict[str, Edition], editor: Editor) -> dict[str, Edition]:
    if not editions:
        return {}
    respondents, result = renumbered(next(iter(editions.values())).respondents, editor.respondents), {}
    today = {measure_name(variable): variable for variable in editor.measures(editor.placed)}
    new = {name: editor.records[one].to_numpy() for name, one in today.items() if one and name not in editions}
    for name, edition in editions.items():
        own = replace(edition, respondents=respondents)
        is_gone = name not in today and name != measure_name(None)
        result[(is_gone and renamed(own, editor.respondents, new)) or name] = own
    return result


def _rebuilt(folder: Path, editor: Editor) -> dict[str, Edition]:
    """Its tables over today's records, as far as today's tables have their variables and filters."""
    spec, files = editor.spec, ReleaseFiles(folder)

    def can_be_made(table: sections.Table) -> bool:
        amounts = [name for statistic in table.parsed for name in statistic.variables]
        has_filter = table.where in (None, *(own.where for own in spec.pieces))
        is_known = all(name in editor.records for name in (*table.by, *amounts))
        return (
            has_filter
            and is_known
            and set(table.by) <= set(spec.columns.categories)
            and set(amounts).isdisjoint(spec.columns.categories)
        )

    earlier = Spec.model_validate(read_manifest(folder).spec)
    wholes = {piece.name: table for table in earlier.tables for piece in earlier.pieces_of(table)}
    placed = [editor.place(piece) for piece in earlier.pieces if can_be_made(piece)]
    editions, labels = {}, _new_labels(earlier, spec)
    for variable, holders in editor.measures(placed).items():
        edition, origins = editor.edition(variable, holders, has_counts=False)
        for place, origin in enumerate(origins):
            table, cells = origin.placed.table, origin.placed.layout.frame().astype("str")
            whole, is_shown = wholes[table.name], np.zeros(len(cells), dtype=bool)
            public = relabelled(read_csv(files.table(whole.name, "public")), [*whole.by, "statistic"], labels)
            for statistic in origin.statistics:
                rows = piece_from(public, whole, table, cells.assign(statistic=statistic.text))
                is_shown |= (rows["estimate"] != "").to_numpy() | (not earlier.disclosure)
            edition.sheets[place] = replace(edition.sheets[place], hidden=~is_shown)
        editions[measure_name(variable)] = edition
    return editions


def _new_labels(earlier: Spec, today: Spec) -> dict[str, dict[str, str]]:
    """For each variable whose levels have changed, today's label of each code, by its earlier label."""
    found = {}
    for name in (name for name in today.variables if name in earlier.variables):
        old, new = (spec.variables[name].levels or {} for spec in (earlier, today))
        if new and old != new:  # without levels, the labels may come from the data file
            found[name] = {old.get(code, code): new.get(code, code) for code in old | new}
    return found


def measure_name(variable: str | None) -> str:
    return str(Measure(None, variable))
