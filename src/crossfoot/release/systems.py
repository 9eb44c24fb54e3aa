"""A release's counts and totals, in the sets of rows that must add up together."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from crossfoot.methods.cells.linking import Links, link
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

Parents: TypeAlias = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class System:
    """One count or total under one filter: its rows in each table. `key` is what else they have in common."""

    members: list[tuple[Table, pd.DataFrame]]
    measure: Hashable
    key: Hashable

    def column(self, name_of: Callable[[Table], str]) -> pd.Series:
        return pd.concat([rows[name_of(table)] for table, rows in self.members], ignore_index=True)

    def links(self, spec: Spec, parents: Parents) -> Links:
        labels = [rows[table.by].drop(columns=spec.select_all(table)) for table, rows in self.members]
        return link(labels, spec.within, parents)


def systems_in(
    spec: Spec,
    tables: Sequence[Table],
    cells: Mapping[str, pd.DataFrame],
    key_of: Callable[[Table, Statistic], Hashable] = lambda *_: None,
) -> list[System]:
    """The levels of a select-all answer do not add up, so the rows at each of them are a system of their own."""
    found = defaultdict(list)
    for table in tables:
        own = cells[table.name].filter([*table.by, "statistic", "estimate", "flag", table.shown_column])
        several = spec.select_all(table)
        for levels, rows in own.groupby(several, sort=False) if several else [((), own)]:
            chosen = frozenset(pair for pair in zip(several, levels, strict=True) if pair[1] != TOTAL)
            for statistic in (statistic for statistic in table.parsed if statistic.is_additive):
                key = spec.filter_of(table), statistic.variables, chosen, key_of(table, statistic)
                found[key].append((table, rows[rows["statistic"] == statistic.text]))
    return [System(members, key[1:3], key[3]) for key, members in found.items()]
