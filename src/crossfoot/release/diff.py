"""What changed between two releases: inputs, settings, weights and cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.errors import ReleaseError, counted, listing
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.manifest import Manifest
from crossfoot.schemas.spec import Spec

_MOST_CELLS = 5  # in each list
_UNROUNDED = r"\.\d{7}|[\d.]{16}"  # a figure that is written with all its digits
_NOISE = 1e-9  # of such a figure: how far another order of adding may move it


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
    if not isinstance(settings, dict):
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
    if sha256(paths[0]) == sha256(paths[1]):
        with pq.ParquetFile(paths[0]) as file:
            is_rounded = not next(file.iter_batches(1, columns=["integer_weight"]))[0].null_count
            kinds = ["calibrated", "integer"][: 1 + is_rounded]
            return [f"0 of {file.metadata.num_rows:,} {kind} weights changed" for kind in kinds]
    one, other = (pq.read_table(path, columns=["id", "calibrated_weight", "integer_weight"]) for path in paths)
    if not one["id"].equals(other["id"]):
        places = pc.index_in(other["id"], one["id"].combine_chunks())
        lines = [f"{counted(places.null_count, 'record')} added, {len(one) - len(other) + places.null_count:,} removed"]
        one, other = one.take(places.drop_null()), other.filter(places.is_valid())
    moves = np.abs(one["calibrated_weight"].to_numpy() - other["calibrated_weight"].to_numpy())
    largest = f", by at most {moves.max():.3g}" if (moves > 1e-9).any() else ""
    lines.append(f"{np.count_nonzero(moves > 1e-9):,} of {len(other):,} calibrated weights changed{largest}")
    if (flips := pc.sum(pc.not_equal(one["integer_weight"], other["integer_weight"])).as_py()) is not None:
        lines.append(f"{flips:,} of {len(other):,} integer weights changed")
    return lines


def _cells(before: Path, old: Manifest, after: Path, new: Manifest) -> tuple[list[str], pd.DataFrame]:
    one, other = (_files(manifest) for manifest in (old, new))
    lines, parts = [], []
    for path in one | other:
        name, keys = other.get(path) or one[path]
        if one.get(path) != other.get(path):
            lines.append(
                f"{name}: {'new' if path not in one else 'has other classifiers' if path in other else 'removed'}"
            )
        elif old.outputs[path] != new.outputs[path]:
            figures = [read_csv(release / path).set_index(keys)[["estimate", "se"]] for release in (before, after)]
            both = figures[0].add_suffix("_before").join(figures[1], how="inner")
            changed = both[both["estimate_before"] != both["estimate"]]
            odd = len(figures[0]) + len(figures[1]) - 2 * len(both)
            kinds = f" ({listing(list(changed.index.get_level_values(-1).unique()))})" if len(changed) else ""
            lines.append(
                f"{name}: {len(changed):,} of {len(both):,} figures changed{kinds}"
                + f", {odd:,} came or went" * bool(odd)
            )
            parts.append(_moves(name, changed))
    moved = (
        pd.concat(parts, ignore_index=True)
        if parts
        else _moves("", pd.DataFrame(columns=["estimate", "se", "estimate_before", "se_before"], dtype="str"))
    )
    largest = [moved[column].abs().nlargest(_MOST_CELLS).dropna().index for column in ("errors", "percent")]
    moved = moved.loc[largest[0].append(largest[1]).unique()]
    cells = [", ".join(key[:-1]) for key in moved["cell"]]
    return lines, moved.assign(statistic=[key[-1] for key in moved["cell"]], cell=cells)


def _files(manifest: Manifest) -> dict[str, tuple[str, list[str]]]:
    """Each file of figures, with its name and the columns that identify a row."""
    spec = Spec.model_validate(manifest.spec)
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


def public_figures(release: Path) -> list[pd.DataFrame]:
    """Its public tables and analyses, or none if one cannot be read."""
    files = ReleaseFiles(release)
    patterns = files.table("*", "public"), files.analysis("*")
    try:
        return [read_csv(path) for pattern in patterns for path in pattern.parent.glob(pattern.name)]
    except (OSError, ValueError):
        return []


def has_all(tables: list[pd.DataFrame], wanted: list[pd.DataFrame]) -> bool:
    """Whether each statistic of the wanted ones is in some table, but for noise in last digits."""
    parts = [part for table in wanted for _, part in table.groupby(table.get("statistic", np.zeros(len(table))))]
    return bool(parts) and all(any(_is_within(part.reset_index(drop=True), one) for one in tables) for part in parts)


def _cell_columns(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: list(table.columns).index("statistic") + 1])


def _is_within(table: pd.DataFrame, other: pd.DataFrame) -> bool:
    """The other may have further columns, as a later format does, and further cells, in any order."""
    if not set(table.columns) <= set(other.columns):
        return False
    if "statistic" in table:
        cell = _cell_columns(table)
        further = [name for name in _cell_columns(other) if name not in cell]
        other = table[cell].merge(other[(other[further] == TOTAL).all(axis=1)], on=cell)
    if len(table) != len(other):
        return False
    for name in table.columns:
        differs = table[name] != other[name]
        one, two = table[name][differs], other[name][differs]
        is_noisy = one.str.contains(_UNROUNDED) | two.str.contains(_UNROUNDED)
        first, second = (pd.to_numeric(texts, errors="coerce") for texts in (one, two))
        # An error that is next to nothing is all noise, so it is judged beside its estimate.
        scale = np.fmax(first.abs(), 1 if name == "cv" else numeric(table["estimate"][differs]).abs())
        if not ((first - second).abs() <= _NOISE * scale * is_noisy).all():
            return False
    return True
