"""How the tables and analyses of two releases differ. Cells are matched by their labels, as a reader matches them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from crossfoot.errors import counted, listing
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.likeness import differ, relabelled
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_MOST_CELLS = 5  # in each list
_BESIDE = {"se": "standard error", "ci_low": "interval", "ci_high": "interval", "flag": "flag"}


@dataclass(frozen=True)
class Compared:
    """One of the two releases, with the digest of each of its files."""

    files: ReleaseFiles
    spec: Spec
    digests: Mapping[str, str]


def table_changes(earlier: Compared, later: Compared) -> tuple[list[str], pd.DataFrame]:
    """The changes in words, and the figures that moved most."""
    renamed = _renamed(earlier.spec, later.spec)
    lines = [
        f"{name}: {listing([f'{old} is now called {new}' for old, new in labels.items()])}"
        for name, labels in renamed.items()
        if any(name in table.by for table in later.spec.tables)
    ]

    def paired(
        name: str, keys: list[str], path_in: Callable[[ReleaseFiles], Path]
    ) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """A file's rows in each release, unless it is the same in both."""
        if len({side.digests[side.files.name_of(path_in(side.files))] for side in (earlier, later)}) == 1:
            return None
        before, after = (read_csv(path_in(side.files)) for side in (earlier, later))
        labels = renamed | _respelt(earlier.spec, later.spec, name)
        return relabelled(before, keys, labels).set_index(keys), after.set_index(keys)

    old, new, moves = _contents(earlier.spec), _contents(later.spec), []
    for (name, is_table), keys in (old | new).items():
        if (key := (name, is_table)) not in old or key not in new:
            lines.append(f"{name}: {'new' if key in new else 'removed'}")
        elif sorted(old[key]) != sorted(keys):
            lines.append(f"{name}: has other classifiers, so its figures were not compared")
        else:
            if rows := paired(name, keys, partial(_figures_file, name, is_table)):
                lines.append(f"{name}: {_in_words(*rows)}")
                moves.append(_moves(name, *rows))
            if is_table and (rows := paired(name, keys, partial(ReleaseFiles.table, name=name, side="public"))):
                tables = [table for side in (earlier, later) for table in side.spec.tables if table.name == name]
                lines += [f"{name}: {line}" for line in _in_print(*rows, *tables)]
    return lines, _largest(moves)


def _renamed(earlier: Spec, later: Spec) -> dict[str, dict[str, str]]:
    """Labels that gave way to new ones. One that passed to another code still names the same cell for a reader."""
    found = {}
    for name in (name for name in later.variables if name in earlier.variables):
        new = later.variables[name].levels or {}
        old = earlier.variables[name].levels or {code: code for code in new}
        gone, come = set(old.values()) - set(new.values()), set(new.values()) - set(old.values())
        found[name] = {label: new[code] for code, label in old.items() if label in gone and new.get(code) in come}
    return {name: labels for name, labels in found.items() if labels}


def _respelt(earlier: Spec, later: Spec, name: str) -> dict[str, dict[str, str]]:
    """Today's spelling of a table's statistics, as new labels."""
    old, new = (
        {one.text: one.meaning for table in spec.tables if table.name == name for one in table.parsed}
        for spec in (earlier, later)
    )
    spellings = {meaning: text for text, meaning in new.items() if text not in old}
    found = {text: spellings[meaning] for text, meaning in old.items() if text not in new and meaning in spellings}
    return {"statistic": found} if found else {}


def _contents(spec: Spec) -> dict[tuple[str, bool], list[str]]:
    """The columns that identify a row, by name and by whether that is a table's."""
    tables = {(table.name, True): [*table.by, "statistic"] for table in spec.tables}
    return tables | {(analysis.name, False): ["method", "quantity"] for analysis in spec.analyses}


def _figures_file(name: str, is_table: bool, files: ReleaseFiles) -> Path:
    return files.table(name, "internal") if is_table else files.analysis(name)


def _shared(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    one, other = before.align(after, "inner", axis=0)
    return one, other


def _in_words(before: pd.DataFrame, after: pd.DataFrame) -> str:
    one, other = _shared(before, after)
    is_changed = one["estimate"] != other["estimate"]
    words = f"{is_changed.sum():,} of {len(one):,} figures changed"
    if is_changed.any():
        words += f" ({listing(list(one.index[is_changed].get_level_values(-1).unique()))})"
    for what, rows in {"added": after, "removed": before}.items():
        words += f", {len(rows) - len(one):,} {what}" * (len(rows) > len(one))
    beside = {
        name: differ(one[name], other[name], other["estimate"]) & ~is_changed for name in _BESIDE if name in other
    }
    if kinds := dict.fromkeys(_BESIDE[name] for name, differs in beside.items() if differs.any()):
        count = int(np.any(list(beside.values()), axis=0).sum())
        words += f"; {counted(count, 'unchanged figure')} got a new {' or '.join(kinds)}"
    return words


def _in_print(before: pd.DataFrame, after: pd.DataFrame, earlier: Table, later: Table) -> Iterator[str]:
    """What only the public files show. Those of format 1 have no printed figures."""
    one, other = _shared(before, after)
    was, now = (rows["flag"] == "suppressed" for rows in (one, other))
    found = {"newly hidden": now & ~was, "no longer hidden": was & ~now}
    if earlier.shown_column in one and later.shown_column in other:
        is_printed_anew = one[earlier.shown_column] != other[later.shown_column]
        found["rounded differently for print"] = is_printed_anew & (one["estimate"] == other["estimate"])
    return (f"{counted(int(rows.sum()), 'figure')} {words}" for words, rows in found.items() if rows.any())


def _moves(name: str, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The figures that changed, and those of the cells that came or went. A whole statistic that did is left out."""
    one, other = (rows[["estimate", "se"]] for rows in (before, after))
    kept = one.index.unique(-1).intersection(other.index.unique(-1))
    cells = one.index.union(other.index, sort=False)
    one, other = (rows.reindex(cells[cells.get_level_values(-1).isin(kept)], fill_value="") for rows in (one, other))
    one, other = (rows[one["estimate"] != other["estimate"]] for rows in (one, other))
    old, new, error = numeric(one["estimate"]), numeric(other["estimate"]), numeric(one["se"])
    return pd.DataFrame(
        {
            "table": name,
            "cell": list(one.index.to_frame().itertuples(index=False, name=None)),
            "before": old.to_numpy(),
            "after": new.to_numpy(),
            "percent": (100 * (new - old) / old.abs().where(old != 0)).to_numpy(),
            "errors": ((new - old) / error.where(error > 0)).to_numpy(),
        }
    )


def _largest(parts: list[pd.DataFrame]) -> pd.DataFrame:
    nothing = pd.DataFrame(columns=["estimate", "se"], dtype="str")
    moved = pd.concat(parts, ignore_index=True) if parts else _moves("", nothing, nothing)
    come = moved["after"].where((moved["before"].fillna(0) == 0) & (moved["after"] != 0))
    gone = moved["before"].where(moved["after"].isna() & (moved["before"] != 0))
    sizes = moved["errors"], moved["percent"], come, gone
    first, *others = (size.abs().nlargest(_MOST_CELLS).dropna().index for size in sizes)
    moved = moved.loc[first.append(others).unique()]
    cells = [", ".join(key[:-1]) or TOTAL for key in moved["cell"]]
    return moved.assign(statistic=[key[-1] for key in moved["cell"]], cell=cells)
