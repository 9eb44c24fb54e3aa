"""The validated records and controls, as the frames that the methods take."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.engine.handovers import Column
from crossfoot.engine.view import View, once_a_run
from crossfoot.methods.arrays import FloatArray
from crossfoot.tasks.validate import CONTROLS, level_codes, level_labels, level_parents


def labels_of(view: View, name: str) -> dict[str, str]:
    """A category's labels by code. Other variables have none."""
    if name not in view.spec.columns.categories:
        return {}
    return dict(zip(view.read(level_codes(name)), view.read(level_labels(name)), strict=True))


def parents_of(view: View) -> dict[str, dict[str, str]]:
    """For each nested variable, the parent of each of its levels."""
    return {name: view.read(level_parents(name)) for name in view.spec.within}


def condition_column(condition: str) -> str:
    """The column of `records_of` that says which records meet a condition."""
    return f"#where:{condition}"


def as_floats(values: pa.ChunkedArray) -> FloatArray:
    """Numbers, or dates as days."""
    found: FloatArray = (
        (values.cast(pa.int32()) if pa.types.is_date(values.type) else values).cast(pa.float64()).to_numpy()
    )
    return found


def values_of(view: View, column: Column[np.generic], variable: str) -> FloatArray | pd.Categorical:
    """A column of numbers, or of text under the labels of that `variable`."""
    return _levels_of(view, column, variable) if view.type_of(column) == "VARCHAR" else view.numbers(column)


@once_a_run
def _levels_of(view: View, column: Column[np.generic], variable: str) -> pd.Categorical:
    labels = labels_of(view, variable)
    if labels and "\0" not in "".join(labels) and (codes := view.places(column, list(labels))).min(initial=0) >= -1:
        return pd.Categorical.from_codes(codes, pd.Index(labels.values(), dtype="str"), validate=False)
    # Clusters have no list of levels, and a second visit may find a level that the first did not.
    values, known = view.column(column), pa.array(labels, pa.string())
    others = pc.unique(values).drop_null()
    others = others.filter(pc.invert(pc.is_in(others, known)))
    shown = pd.Index(pa.concat_arrays([pa.array(labels.values(), pa.string()), others]).to_pandas(), dtype="str")
    codes = pc.index_in(values, pa.concat_arrays([known, others])).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, shown, validate=False)


def controls_table(view: View) -> pd.DataFrame:
    """The controls under their labels."""
    table = view.table(CONTROLS).to_pandas()
    for name in table.columns.intersection(view.spec.columns.categories):
        table[name] = table[name].map(labels_of(view, name)).fillna(table[name]).astype("str")
    return table
