"""How near some weights come to the controls, in a line for each margin."""

import numpy as np

from crossfoot.engine.report import Row
from crossfoot.methods.arrays import FloatArray, divide
from crossfoot.methods.weighting.controls import Controls

_MOST_MARGINS = 30


def fit_by_margin(controls: Controls, achieved: dict[str, FloatArray]) -> list[Row]:
    """The largest relative miss in each margin, in percent, for each set of achieved totals."""
    rows = []
    for margin in range(min(len(controls.outside), _MOST_MARGINS)):
        members = controls.margins == margin
        row: Row = {"margin": controls.margin_name(margin), "controls": int(members.sum())}
        totals = controls.totals[members]
        for title, sums in achieved.items():
            misses = divide(np.abs(sums[members] - totals), np.abs(totals), 0.0)
            row[f"worst miss, {title} (%)"] = round(100 * float(misses.max()), 5)
        rows.append(row)
    return rows
