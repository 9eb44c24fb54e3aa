"""Tables as one system: which of their cells are the same cell, and which add up to which."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, first_members, group_codes
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL, ancestors


@dataclass(frozen=True)
class Links:
    """`cells` numbers the rows of all the tables, end to end, so that one cell has one number.

    Each row of `sums` has 1 at some parts and −1 at their margin, by position among those rows.
    """

    cells: IntArray
    sums: Matrix

    @property
    def count(self) -> int:
        return int(self.cells.max()) + 1


def link(tables: Sequence[pd.DataFrame], within: Mapping[str, str], parents: Mapping[str, Mapping[str, str]]) -> Links:
    """Each table has a column of labels for each classifier. `parents` gives each nested level's parent.

    A table of counties is linked to a table of regions even if no table shows both.
    """
    names = sorted({name for table in tables for name in table.columns})
    tables = [table.astype("str").reset_index(drop=True) for table in tables]
    starts = np.cumsum([0, *map(len, tables)])
    found = [(place, *entry) for place, table in enumerate(tables) for entry in _margins(table, within, parents, names)]
    stacked = (
        pd.concat([*tables, *(margins for *_, margins in found)], ignore_index=True)
        .reindex(columns=names)
        .fillna(TOTAL)
    )
    real = {name: ~stacked[name].isin([TOTAL, MISSING]) for name in names}
    for name in names:
        for above in set(ancestors(name, within)).intersection(names):
            stacked[above] = stacked[above].mask(real[name], TOTAL)  # a county's region goes without saying
    numbers = group_codes(np.zeros(len(stacked)), *(stacked[name] for name in names))
    cells, first = numbers[: starts[-1]], first_members(numbers)

    nothing = np.zeros(0, dtype=np.int64)
    entries: list[tuple[IntArray, IntArray, IntArray | FloatArray]] = [(nothing, nothing, np.zeros(0))]
    offset, count = starts[-1], 0
    for place, parts, is_own, _ in found:
        wanted, offset = numbers[offset : offset + len(parts)], offset + len(parts)
        rows = first
        if is_own:
            rows = np.full(len(first), starts[-1])
            rows[cells[starts[place] : starts[place + 1]]] = np.arange(starts[place], starts[place + 1])
        exists = rows[wanted] < starts[-1]
        equations, margins = pd.factorize(rows[wanted[exists]])
        entries.append((count + equations, starts[place] + parts[exists], np.ones(len(equations))))
        # A margin that a table lacks leaves its parts to add up to zero, which the audit will notice.
        entries.append((count + np.arange(len(margins)), margins, -np.ones(len(margins))))
        orphans = parts[~exists & is_own]
        entries.append((np.full(len(orphans), count + len(margins)), starts[place] + orphans, np.ones(len(orphans))))
        count += len(margins) + bool(len(orphans))
    equations, positions, signs = (np.concatenate(side) for side in zip(*entries, strict=True))
    return Links(cells, Matrix((signs, (equations, positions)), (count, starts[-1])))


def _margins(
    table: pd.DataFrame, within: Mapping[str, str], parents: Mapping[str, Mapping[str, str]], shown: Sequence[str]
) -> Iterator[tuple[IntArray, bool, pd.DataFrame]]:
    """Rows that are parts, whether their margins are in the same table, and those margins' labels."""
    for name in table.columns:
        below = [other for other in table.columns if name in ancestors(other, within)]
        parts = table[(table[name] != TOTAL) & (table[below] == TOTAL).all(axis=1)]
        yield parts.index.to_numpy(), True, parts.assign(**{name: TOTAL})
        levels, child = parts[name], name
        for above in ancestors(name, within):
            if above in table.columns or (levels == MISSING).any():
                break
            levels, child = levels.map(parents[child]).dropna().astype("str"), above
            if above in shown:
                yield (levels.index.to_numpy(), False, parts.loc[levels.index].assign(**{name: TOTAL, above: levels}))
