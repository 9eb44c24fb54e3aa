"""What changed between two releases: inputs, settings, weights and cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.errors import ReleaseError, counted, listing
from crossfoot.release.csv_files import read_csv
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.manifest import Manifest
from crossfoot.release.table_changes import Compared, table_changes
from crossfoot.schemas.spec import Spec


@dataclass(frozen=True)
class Changes:
    """`moved` has table, statistic, cell, before, after, and the move in percent and in standard `errors`."""

    inputs: list[str]
    weights: list[str]
    tables: list[str]
    moved: pd.DataFrame

    def in_brief(self) -> list[str]:
        """Without the figures, and without the corrections' reasons, which may quote an answer."""
        inputs = [line.partition(":")[0] if re.match(r"[\d,]+ corrections? ", line) else line for line in self.inputs]
        return [*inputs, *self.weights, *self.tables]


def compare(before: Path, old: Manifest, after: Path, new: Manifest) -> Changes:
    """Two release folders, each with its manifest."""
    try:
        earlier, later = (
            Compared(ReleaseFiles(folder), Spec.model_validate(manifest.spec), manifest.outputs)
            for folder, manifest in ((before, old), (after, new))
        )
        inputs = [*_inputs(old, new, has_id=bool(later.spec.census.id)), *_corrections(before, after)]
        return Changes(inputs, _weights(before, after), *table_changes(earlier, later))
    except (OSError, ValueError, KeyError):
        raise ReleaseError(f"{before} or {after} is incomplete", remedy="crossfoot verify says which.") from None


def _inputs(old: Manifest, new: Manifest, *, has_id: bool) -> Iterator[str]:
    one, other = ({file.path: file.sha256 for file in manifest.inputs} for manifest in (old, new))
    for path in one | other:
        if one.get(path) != other.get(path):
            yield f"{path} {'was added' if path not in one else 'changed' if path in other else 'was removed'}"
    if one != other and not has_id:
        yield "There is no id, so weights are compared by the record's number"
    for title, sides in {"The spec": (old.spec, new.spec), "The software": (old.versions, new.versions)}.items():
        one, other = (dict(_flat(side)) for side in sides)
        if keys := [name for name in one | other if one.get(name) != other.get(name)]:
            yield f"{title} changed: {listing(keys, 8)}"


def _flat(settings: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(settings, list) and settings and all(isinstance(item, dict) and "name" in item for item in settings):
        settings = {item["name"]: item for item in settings}
    if not isinstance(settings, dict) or not settings:
        yield place, settings
        return
    for key, value in settings.items():
        yield from _flat(value, f"{place}.{key}".lstrip("."))


def _corrections(before: Path, after: Path) -> Iterator[str]:
    """By variable and reason. The ids and values stay in the release."""
    paths = (ReleaseFiles(release).corrections for release in (before, after))
    one, other = (set(read_csv(path).itertuples(index=False)) if path.exists() else set() for path in paths)
    for verb, rows in (("entered", other - one), ("withdrawn", one - other)):
        if rows:
            what = sorted(
                {f"{row.variable or 'dropped record'}{f' ({row.reason})' if row.reason else ''}" for row in rows}
            )
            yield f"{counted(len(rows), 'correction')} {verb}: {listing(what)}"


def _weights(before: Path, after: Path) -> list[str]:
    paths, lines = [ReleaseFiles(release).weights for release in (before, after)], []
    if paths[0].stat().st_size == paths[1].stat().st_size and sha256(paths[0]) == sha256(paths[1]):
        with pq.ParquetFile(paths[0]) as file:
            is_rounded = not next(file.iter_batches(1, columns=["integer_weight"]))[0].null_count
            kinds = ["calibrated", "integer"][: 1 + is_rounded]
            return [f"0 of {file.metadata.num_rows:,} {kind} weights changed" for kind in kinds]
    has_same_ids = _stored_ids(paths[0]) == _stored_ids(paths[1])
    columns = ["id"] * (not has_same_ids) + ["calibrated_weight", "integer_weight"]
    one, other = (pq.ParquetFile(path).read(columns) for path in paths)
    if not has_same_ids and not one["id"].equals(other["id"]):
        places = pc.index_in(other["id"], one["id"].combine_chunks())
        lines = [f"{counted(places.null_count, 'record')} added, {len(one) - len(other) + places.null_count:,} removed"]
        one, other = one.take(places.drop_null()), other.filter(places.is_valid())
    moves = pc.abs(pc.subtract(one["calibrated_weight"], other["calibrated_weight"]))
    moved = pc.sum(pc.greater(moves, 1e-9), min_count=0).as_py()
    largest = f", by at most {pc.max(moves).as_py():.3g}" if moved else ""
    lines.append(f"{moved:,} of {len(other):,} calibrated weights changed{largest}")
    if (flips := pc.sum(pc.not_equal(one["integer_weight"], other["integer_weight"])).as_py()) is not None:
        lines.append(f"{flips:,} of {len(other):,} integer weights changed")
    return lines


def _stored_ids(path: Path) -> list[bytes]:
    """The bytes of a weights file's ids, which are much quicker to compare than the ids are to decode."""
    about, found = pq.read_metadata(path), []
    with path.open("rb") as file:
        for group in range(about.num_row_groups):
            chunk = about.row_group(group).column(about.schema.names.index("id"))
            file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
            found.append(file.read(chunk.total_compressed_size))
    return found
