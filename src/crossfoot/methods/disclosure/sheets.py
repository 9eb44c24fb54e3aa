"""One count or total in one release, as disclosure control sees it: its records, and the cells that add them up.

These are stored with each release, for later ones to read. Add fields only with defaults, and take none away.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, Matrix
from crossfoot.methods.cells.layout import Layout
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.cells.vocabulary import MISSING
from crossfoot.methods.draws import record_keys


@dataclass(frozen=True)
class Respondents:
    """A release's records. `keys` stand for their ids, and `owners` for who answered, alike in every release.

    `answers` has a digest of each variable, by which a correction is seen, and `places` an order that keeps
    neighbours together.
    """

    keys: KeyArray
    owners: KeyArray
    weights: FloatArray
    places: IntArray
    answers: dict[str, KeyArray]


@dataclass(frozen=True)
class Sheet:
    """The cells of one table, or of one margin of controls. Its `name` is the same from release to release.

    `leaves` and `members` are a `Placement`'s. `classes` divides all the records at least as finely as the leaves.
    Each row of `sums` has 1 at some cells and −1 at their margin. The other arrays are by cell: `labels` are digests
    of the cells' names, and a reader knows that a cell cannot fall by more than its `room`, nor rise by more
    than its `headroom`. A sheet that is not `published` only names what a subtraction could give.
    """

    name: str
    leaves: IntArray
    members: Matrix
    classes: IntArray
    sums: Matrix
    labels: KeyArray
    sensitive: BoolArray
    protection: FloatArray
    room: FloatArray
    headroom: FloatArray
    hidden: BoolArray
    published: bool = True
    is_control: bool = False

    @property
    def placement(self) -> Placement:
        return Placement(self.leaves, self.members)


@dataclass(frozen=True)
class Edition:
    """`values` are NaN for a record that the measure leaves out. It `is_joined` if filters or classes overlap.

    `limits` has the least and the greatest that a reader could think each value to be, if classes tell of that.
    """

    respondents: Respondents
    values: FloatArray
    sheets: list[Sheet]
    is_joined: bool = False
    limits: FloatArray = field(default_factory=lambda: np.zeros(0))


def sums_of(layout: Layout) -> Matrix:
    """One equation for each margin: over the classifier with the fewest levels that divides it."""
    parts, margins = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for grouping in layout.groupings:
        finer = {
            place: (*grouping[:place], True, *grouping[place + 1 :]) for place, kept in enumerate(grouping) if not kept
        }
        if options := [place for place, other in finer.items() if other in layout.groupings]:
            place = min(options, key=lambda place: len(layout.levels[place]))
            parts.append(layout.cells_of(finer[place]))
            margins.append(
                layout.find(np.where(np.arange(len(grouping)) == place, layout.totals, layout.codes[parts[-1]]))
            )
    return equations(np.concatenate(parts), np.concatenate(margins), len(layout))


def equations(parts: IntArray, wholes: IntArray, size: int) -> Matrix:
    """A row for each of the `wholes`, which says that it is the sum of the `parts` that stand beside it."""
    rows, distinct = pd.factorize(wholes)
    entries = np.append(rows, np.arange(len(distinct))), np.append(parts, distinct)
    return Matrix((np.repeat([1.0, -1.0], [len(parts), len(distinct)]), entries), (len(distinct), size))


def labels_of_cells(layout: Layout, where: str | None) -> KeyArray:
    """The same for a cell in whatever table it stands."""
    keys = np.full(len(layout), record_keys([where or ""], 0)[0])
    for place, name in enumerate(layout.by):
        own = record_keys([f"{name}={level}" for level in (*layout.levels[place], MISSING)], 0)
        keys += np.append(own, np.uint64(0))[layout.codes[:, place]]
    return keys
