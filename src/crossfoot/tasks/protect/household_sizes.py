"""Tables of households and of persons that give each other away, since a reader knows the households' sizes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crossfoot.errors import ReleaseError
from crossfoot.schemas.households import of_persons
from crossfoot.schemas.pieces import HOUSEHOLD
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.protect.editions import Editor
from crossfoot.tasks.protect.results import Figures

_FEWEST = 3  # households of one size, for their level to be taken to mean that size


def refuse_known_sizes(editor: Editor, figures: Mapping[str, Figures]) -> None:
    """Persons are then a multiple of households. Suppression has no such equations, so none may reach a hidden cell."""
    spec, records = editor.spec, editor.records[editor.live]
    units = {piece.name: table.unit for table in spec.tables for piece in spec.pieces_of(table)}
    homes = [one.table for one in editor.placed if units[one.table.name] == "household"]
    persons = [one for one in editor.placed if units[one.table.name] != "household"]
    if not homes or not persons:
        return
    ids = pd.factorize(records_of(editor.view, [HOUSEHOLD])[HOUSEHOLD][editor.live])[0]
    sizes = pd.Series(np.bincount(ids)[ids], records.index)

    def tells_size(name: str) -> bool:
        levels = sizes.groupby(records[name], observed=True).agg(["min", "max", "size"])
        levels = levels[(levels["min"] == levels["max"]) & (levels["size"] >= _FEWEST * levels["min"])]
        return bool(levels["min"].nunique() > 1 and levels["size"].sum() > len(sizes) / 4)

    amounts = {name for table in homes for statistic in table.parsed for name in statistic.variables}
    causes = {name for name in amounts if (records[name] == sizes).all()}
    for one in persons:
        shared = [name for name in one.table.by if not of_persons(spec, spec.columns, [name])]
        own = causes | set(filter(tells_size, shared))
        is_whole = (one.layout.codes == one.layout.totals)[:, [name not in shared for name in one.table.by]].all(axis=1)
        is_hidden = (figures[one.table.name].reasons.reshape(-1, len(is_whole))[:, is_whole] > 0).any()
        users = [table.name for table in homes if own.intersection(spec.table_columns(table))]
        if own and (is_hidden or any(figures[name].reasons.any() for name in users)):
            raise ReleaseError(
                f"{min(own).strip()} tells the size of each household, so hidden figures could be worked out by "
                f"holding the table {one.table.name} against those of households",
                remedy="Merge the rarest levels until no whole group of households is hidden, or take that variable "
                "out of the table of persons, or its total or mean out of those of households.",
            )
