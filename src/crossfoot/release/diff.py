"""What changed between two releases: inputs, settings, weights and cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.errors import ReleaseError, counted, listing
from crossfoot.methods.tables.columns import PUBLIC_COLUMNS
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.likeness import differ, relabelled
from crossfoot.release.manifest import Manifest
from crossfoot.schemas.spec import Spec

_Specs: TypeAlias = tuple[Spec, Spec]  # the earlier, and the later
_MOST_CELLS = 5  # in each list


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
        lines, moved = _cells(before, old, after, new)
        return Changes([*_inputs(old, new), *_corrections(before, after)], _weights(before, after), lines, moved)
    except (OSError, ValueError, KeyError):
        raise ReleaseError(f"{before} or {after} is incomplete", remedy="crossfoot verify says which.") from None


def _inputs(old: Manifest, new: Manifest) -> Iterator[str]:
    one, other = ({file.path: file.sha256 for file in manifest.inputs} for manifest in (old, new))
    for path in one | other:
        if one.get(path) != other.get(path):
            yield f"{path} {'was added' if path not in one else 'changed' if path in other else 'was removed'}"
    if one != other and not Spec.model_validate(new.spec).census.id:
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


def _cells(before: Path, old: Manifest, after: Path, new: Manifest) -> tuple[list[str], pd.DataFrame]:
    specs = Spec.model_validate(old.spec), Spec.model_validate(new.spec)
    one, other = map(_files, specs)
    lines, parts = [], []
    for path in one | other:
        name, keys = other.get(path) or one[path]
        if path not in one or path not in other or sorted(one[path][1]) != sorted(keys):
            lines.append(
                f"{name}: {'new' if path not in one else 'has other classifiers' if path in other else 'removed'}"
            )
        elif old.outputs[path] != new.outputs[path]:
            both, odd = _side_by_side(before / path, after / path, keys, specs)
            changed = both[both["estimate_before"] != both["estimate"]]
            lines.append(f"{name}: {_in_words(both, changed, odd)}")
            parts.append(_moves(name, changed))
    lines += _hidden(before, after, specs)
    moved = (
        pd.concat(parts, ignore_index=True)
        if parts
        else _moves("", pd.DataFrame(columns=["estimate", "se", "estimate_before", "se_before"], dtype="str"))
    )
    largest = [moved[column].abs().nlargest(_MOST_CELLS).dropna().index for column in ("errors", "percent")]
    moved = moved.loc[largest[0].append(largest[1]).unique()]
    cells = [", ".join(key[:-1]) for key in moved["cell"]]
    return lines, moved.assign(statistic=[key[-1] for key in moved["cell"]], cell=cells)


def _side_by_side(before: Path, after: Path, keys: list[str], specs: _Specs) -> tuple[pd.DataFrame, int]:
    """The rows that two files share, and the number of other rows."""
    one, other = relabelled(read_csv(before), keys, *specs).set_index(keys), read_csv(after).set_index(keys)
    shared = one.columns.intersection(other.columns).intersection(PUBLIC_COLUMNS)
    both = one[shared].add_suffix("_before").join(other[shared], how="inner")
    return both, len(one) + len(other) - 2 * len(both)


def _in_words(both: pd.DataFrame, changed: pd.DataFrame, odd: int) -> str:
    kinds = f" ({listing(list(changed.index.get_level_values(-1).unique()))})" if len(changed) else ""
    rest, others = both.drop(changed.index), np.zeros(len(both) - len(changed), dtype=bool)
    for name in rest.columns.intersection(["se", "ci_low", "ci_high", "flag"]):
        others |= differ(rest[f"{name}_before"], rest[name], rest["estimate"]).to_numpy()
    return (
        f"{len(changed):,} of {len(both):,} figures changed{kinds}"
        + f", {odd:,} came or went" * bool(odd)
        + f"; {counted(int(others.sum()), 'other')} got a new standard error, interval or flag" * bool(others.any())
    )


def _hidden(before: Path, after: Path, specs: _Specs) -> Iterator[str]:
    earlier = {table.name: sorted(table.by) for table in specs[0].tables}
    for table in specs[1].tables if any(spec.disclosure for spec in specs) else ():
        if earlier.get(table.name) == sorted(table.by):
            one, other = (ReleaseFiles(release).table(table.name, "public") for release in (before, after))
            both, _ = _side_by_side(one, other, [*table.by, "statistic"], specs)
            was, now = (both[name] == "suppressed" for name in ("flag_before", "flag"))
            for words, count in {"newly hidden": (now & ~was).sum(), "no longer hidden": (was & ~now).sum()}.items():
                if count:
                    yield f"{table.name}: {counted(count, 'figure')} {words}"


def _files(spec: Spec) -> dict[str, tuple[str, list[str]]]:
    """Each file of figures, with its name and the columns that identify a row."""
    files = ReleaseFiles(Path())
    found = {files.table(table.name, "internal"): (table.name, [*table.by, "statistic"]) for table in spec.tables}
    found |= {files.analysis(item.name): (item.name, ["method", "quantity"]) for item in spec.analyses}
    return {files.name_of(path): entry for path, entry in found.items()}


def _moves(name: str, changed: pd.DataFrame) -> pd.DataFrame:
    before, after = numeric(changed["estimate_before"]), numeric(changed["estimate"])
    error = np.fmax(numeric(changed["se_before"]), numeric(changed["se"]))
    return pd.DataFrame(
        {
            "table": name,
            "cell": list(changed.index),
            "before": before.to_numpy(),
            "after": after.to_numpy(),
            "percent": (100 * (after - before) / before.abs().where(before != 0)).to_numpy(),
            "errors": ((after - before) / error.where(error > 0)).to_numpy(),
        }
    )
