"""A table's rows from those of its pieces, and back. `schemas/pieces.py` says why a table may have several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.schemas.pieces import NOT_CHOSEN
from crossfoot.schemas.sections import Table
from crossfoot.tasks.validate.results import labels_of


def joined(view: View, table: Table, frames: Sequence[pd.DataFrame], preferring: Sequence[str] = ()) -> pd.DataFrame:
    """A row that several pieces have is taken from the one with the greatest values in `preferring`."""
    spec, pieces = view.spec, view.spec.pieces_of(table)
    parts = [
        frame.rename(columns=dict(zip(piece.by, table.by, strict=True)))
        for piece, frame in zip(pieces, frames, strict=True)
    ]
    if not (several := spec.select_all(table)):
        return parts[0]
    rows = pd.concat(parts, ignore_index=True).sort_values(list(preferring), ascending=False, kind="stable")
    rows = rows[(rows[several] != NOT_CHOSEN).all(axis=1)].drop_duplicates(["statistic", *table.by])
    orders = {"statistic": [statistic.text for statistic in table.parsed]}
    for name, own in zip(table.by, pieces[0].by, strict=True):
        labels = spec.variables[name].levels or {} if name in several else labels_of(view, own)
        orders[name] = [*labels.values(), MISSING, TOTAL]
    places = [pd.Index(order).get_indexer(rows[name]) for name, order in orders.items()]
    return rows.iloc[np.lexsort(places[::-1])].reset_index(drop=True)


def piece_from(rows: pd.DataFrame, table: Table, piece: Table, keys: pd.DataFrame) -> pd.DataFrame:
    """A table's rows, as text, for each of a piece's `keys`. Those that the table does not have are blank."""
    own = rows.rename(columns=dict(zip(table.by, piece.by, strict=True)))
    return keys.merge(own, "left", list(keys.columns)).fillna("")
