"""How near some weights come to the controls, in a line for each margin."""

import numpy as np

from crossfoot.engine.report import Row
from crossfoot.methods.arrays import FloatArray, divide, first_members
from crossfoot.methods.weighting.controls import Controls

_MOST_MARGINS = 30


def fit_by_margin(controls: Controls, achieved: dict[str, FloatArray]) -> list[Row]:
    """The largest relative miss in each margin, in percent, for each set of achieved totals."""
    rows = []
    for margin, first in enumerate(first_members(controls.margins)[:_MOST_MARGINS]):
        members = controls.margins == margin
        what = "count" if controls.is_count[first] else str(controls.table["variable"].iloc[first])
        by = ", ".join(controls.cell(first))
        row: Row = {"margin": f"{what} by {by}" if by else what, "controls": int(members.sum())}
        totals = controls.totals[members]
        for title, sums in achieved.items():
            misses = divide(np.abs(sums[members] - totals), np.abs(totals), 0.0)
            row[f"worst miss, {title} (%)"] = round(100 * float(misses.max()), 5)
        rows.append(row)
    return rows
