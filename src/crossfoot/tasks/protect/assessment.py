"""Each table's records in its cells, and which of those cells are sensitive."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.cells.exact import to_decimals
from crossfoot.methods.cells.layout import Layout, lay_out
from crossfoot.methods.cells.measures import Measure
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.cells.values import selection
from crossfoot.methods.cells.vocabulary import MISSING, ancestors
from crossfoot.methods.disclosure.sensitivity import assess
from crossfoot.methods.groups import groups_of
from crossfoot.schemas import sections
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.round import INTEGER_WEIGHTS
from crossfoot.tasks.validate.results import condition_column, records_of


@dataclass(frozen=True)
class Placed:
    """A table's records in its cells. One that is not `published` only links the others."""

    name: str
    table: sections.Table
    records: pd.DataFrame
    layout: Layout
    placement: Placement
    published: bool


def place_records(view: View, table: sections.Table, live: BoolArray) -> list[Placed]:
    """The table; and, if records lack a nested level, the same within its parents, which says where they lie."""
    spec, by = view.spec, table.by
    shown = {name for other in spec.tables if other.where == table.where for name in other.by}
    above = {
        parent: name for name in by for parent in ancestors(name, spec.within) if parent in shown and parent not in by
    }
    records = records_of(view, [*spec.table_columns(table), *above], [table.where])
    selected = selection(records, table.where and condition_column(table.where)) & live

    def placed(name: str, classifiers: list[str]) -> Placed:
        layout = lay_out(records, classifiers, spec.within, selected)
        return Placed(name, table, records, layout, layout.place(records, selected), name == table.name)

    own = placed(table.name, by)
    needed = [parent for parent, name in above.items() if (own.layout.frame()[name] == MISSING).any()]
    return [own, placed(f"{table.name} (within parents)", [*needed, *by])] if needed else [own]


class Assessor:
    def __init__(self, view: View, settings: Disclosure) -> None:
        calibrated, names = view.array(WEIGHTS.calibrated), settings.contributor
        self.view, self.settings, self.live = view, settings, calibrated > 0
        self.weights = view.array(INTEGER_WEIGHTS.weight) if view.has(INTEGER_WEIGHTS) else calibrated
        self.groups = groups_of(records_of(view, names), names, self.live) if names else None

    def rows(self, one: Placed, measure: Measure) -> pd.DataFrame:
        """A row for each cell. A reader knows that a hidden count is at least 1, and that no total is negative."""
        known, magnitudes = self.live & one.records[list(measure.known)].notna().all(axis=1).to_numpy(), None
        if measure.lacking:
            known &= one.records[measure.lacking].isna().to_numpy()
        if measure.variable:
            magnitudes = np.nan_to_num(one.records[measure.variable].to_numpy())
            magnitudes = to_decimals(magnitudes, self.view.spec.columns.variables[measure.variable].decimals)
        found = assess(
            one.placement,
            known,
            self.weights,
            magnitudes,
            self.groups,
            **self.settings.model_dump(exclude={"contributor"}),
        )
        floor = 1 if magnitudes is None else 0 if magnitudes.min() >= 0 else -np.inf
        room = np.maximum(found.values - floor, 0)
        return pd.DataFrame(
            {"table": one.name, "published": one.published, "is_count": magnitudes is None, "room": room, **vars(found)}
        )
