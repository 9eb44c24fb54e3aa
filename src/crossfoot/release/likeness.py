"""Knowing a release's figures again: under other labels, in other tables, or with other last digits."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from crossfoot.errors import SpecError
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles

_UNROUNDED = r"\.\d{7}|[\d.]{16}"  # a figure that is written with all its digits
_NOISE = 1e-9  # of such a figure: how far another order of adding may move it


def relabelled(rows: pd.DataFrame, keys: list[str], labels: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
    """A table's rows under other labels. The `keys` identify a row."""
    for name in labels.keys() & keys:
        rows = rows.assign(**{name: rows[name].map(labels[name]).astype("str").fillna(rows[name])})
    return rows.drop_duplicates(keys) if labels else rows


def public_figures(release: Path) -> list[pd.DataFrame]:
    """Its public tables and analyses, with each statistic by its meaning. There are none if one cannot be read."""
    files = ReleaseFiles(release)
    patterns = files.table("*", "public"), files.analysis("*")
    try:
        return [_by_meaning(read_csv(path)) for pattern in patterns for path in pattern.parent.glob(pattern.name)]
    except (OSError, ValueError, SpecError):
        return []


def _by_meaning(rows: pd.DataFrame) -> pd.DataFrame:
    if "statistic" not in rows:
        return rows
    meanings = {text: parse_statistic(text).meaning for text in rows["statistic"].unique()}
    return relabelled(rows, _cell_columns(rows), {"statistic": meanings})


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
    return not any(
        differ(table[name], other[name], None if name == "cv" else table["estimate"]).any() for name in table
    )


def differ(one: pd.Series, other: pd.Series, estimates: pd.Series | None) -> pd.Series:
    """Which texts differ by more than noise. An error of next to nothing is judged beside its estimate, or else 1."""
    differs = one != other
    one, other = one[differs], other[differs]
    is_noisy = one.str.contains(_UNROUNDED) | other.str.contains(_UNROUNDED)
    first, second = (pd.to_numeric(texts, errors="coerce") for texts in (one, other))
    scale = np.fmax(first.abs(), 1 if estimates is None else numeric(estimates[differs]).abs())
    return differs & ~((first - second).abs() <= _NOISE * scale * is_noisy).reindex(differs.index, fill_value=True)
