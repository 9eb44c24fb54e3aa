"""One count or total across linked tables, as disclosure control sees it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, Matrix, distinct_rows, first_members, indicator
from crossfoot.methods.cells.linking import Links


@dataclass(frozen=True)
class System:
    """Cells and the sums among them. `room` is how far a reader thinks that each could fall if hidden.

    A cell that is not `published` is in no table, so is unknown to readers as if it were hidden.
    """

    sums: Matrix
    values: FloatArray
    room: FloatArray
    occupied: BoolArray
    sensitive: BoolArray
    protection: FloatArray
    published: BoolArray


def system_of(links: Links, rows: pd.DataFrame, fewest: int) -> System:
    """`rows` are the linked tables' assessed cells, with `room`, `published` and `is_count`.

    Two lone respondents whose cells cover each other could each subtract their own value. So where the
    sensitive parts of a sum have fewer than `fewest` contributors between them, their total is one more
    sensitive cell, after the tables' own.
    """
    sums = links.sums @ indicator(links.cells)
    sums.eliminate_zeros()
    cell = {name: values.to_numpy() for name, values in rows.iloc[first_members(links.cells)].items()}
    published = np.bincount(links.cells, rows["published"]) > 0
    sensitive = cell["sensitive"] & published
    unions = (sums.maximum(0) @ sparse.diags_array(sensitive * 1.0)).tocsr()
    unions.eliminate_zeros()
    unions = unions[
        (np.diff(unions.indptr) > 1) & (unions @ cell["contributors"] < fewest) & (not rows["is_count"].any())
    ]
    unions = unions[first_members(distinct_rows(unions))]
    yes = np.ones(unions.shape[0], dtype=bool)
    return System(
        sparse.block_array([[sums, None], [unions, -sparse.eye_array(len(yes))]], format="csr") if len(yes) else sums,
        np.append(cell["values"], unions @ cell["values"]),
        np.append(cell["room"], unions @ cell["room"]),
        np.append(cell["contributors"] > 0, yes),
        np.append(sensitive, yes),
        np.append(cell["protection"], np.zeros(len(yes))),
        np.append(published, ~yes),
    )
