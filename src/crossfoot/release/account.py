"""internal/account.csv: what became of each record that was read."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crossfoot.methods.arrays import BoolArray
from crossfoot.release.csv_files import read_csv
from crossfoot.release.files import ReleaseFiles

STEPS = (
    "read",
    "outside where",
    "dropped by a correction",
    "ineligible",
    "nonrespondent",
    "base weight 0",
    "calibrated to 0",
    "rounded to 0",
    "tabulated",
)


class Line(NamedTuple):
    step: str
    records: int


def draw_up(counts: Mapping[str, int], losses: Mapping[str, BoolArray]) -> list[Line]:
    """`counts` are the steps before weighting. A record that several of the `losses` take is booked to the first."""
    found, left = dict(counts), np.ones(len(next(iter(losses.values()))), dtype=bool)
    for step in sorted(losses, key=STEPS.index):
        found[step] = int(np.count_nonzero(left & losses[step]))
        left &= ~losses[step]
    found["tabulated"] = int(left.sum())
    return [Line(step, found.get(step, 0)) for step in STEPS]


def read_account(files: ReleaseFiles) -> list[Line]:
    """A release of format 1 has none."""
    rows = read_csv(files.account).itertuples(index=False) if files.account.exists() else ()
    return [Line(step, int(records)) for step, records in rows]
