"""A plain, slow reader of the public tables: one unknown for each record, and two linear programs for each secret."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog


@dataclass
class Seen:
    """A cell, as the set of the (id, value) pairs that it adds up."""

    name: tuple
    members: frozenset
    is_shown: bool


def cells_of(census, public, statistic, name, where=None):
    """`census` has the classifiers as the table labels them."""
    records = census.assign(value=1 if statistic == "count" else census[statistic[6:-1]]).query(where or "id == id")
    by = list(public.columns[: public.columns.get_loc("statistic")])
    for row in public[public["statistic"] == statistic].to_dict("records"):
        inside = records
        for column in by:
            inside = inside if row[column] == "Total" else inside[inside[column] == row[column]]
        assert row["estimate"] == "" or float(row["estimate"]) == inside["value"].sum()
        label = ", ".join(f"{column} = {row[column]}" for column in by)
        yield Seen(
            (name, label, statistic), frozenset(zip(inside["id"], inside["value"], strict=True)), row["estimate"] != ""
        )


def small_groups(cells, fewest=3):
    """The sets of too few records that no cell tells apart."""
    units = sorted({unit for cell in cells for unit in cell.members})
    groups = pd.Series(units).groupby([str([unit in cell.members for cell in cells]) for unit in units])
    return [Seen(("group", *group), frozenset(group), False) for _, group in groups if len(group) < fewest]


def pinned(cells, secrets, *, insider=None, is_count=False):
    """The names of the secrets whose range is under 1 wide, given the shown cells and the insider's own answer."""
    units = sorted({unit for cell in cells for unit in cell.members})
    truth = np.array([value for _, value in units], dtype=float)

    def rows(some):
        return np.array([[unit in cell.members for unit in units] for cell in some], dtype=float).reshape(
            -1, len(units)
        )

    known = rows(cell for cell in cells if cell.is_shown)
    occupied = rows(cell for cell in cells if is_count and cell.members and not cell.is_shown)
    bounds = [(value, value) if key == insider else (0, 1e6) for key, value in units]

    def width(row):
        ends = [
            linprog(sign * row, -occupied, -np.ones(len(occupied)), known, known @ truth, bounds) for sign in (1, -1)
        ]
        return -ends[0].fun - ends[1].fun

    return {one.name for one, row in zip(secrets, rows(secrets), strict=True) if width(row) < 1 - 1e-6}
