"""The spec's derived variables and conditions, worked out by SQL for records that exist only in memory."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.engine.view import View
from crossfoot.sql.statements import render
from crossfoot.tasks.validate.results import as_floats
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS, uncomputable

_FRAME = "#frame"


def worked_out(
    view: View,
    frame: pd.DataFrame,
    names: Sequence[str],
    conditions: Mapping[str, str],
    *,
    uses: Sequence[str] = (),
    decimals: Mapping[str, int] | None = None,
) -> pa.Table:
    """Some derived variables, and some conditions that `uses` these, from a frame in which categories hold codes.

    Numbers that have `decimals` are taken as decimal numbers, so that 0.1 + 0.2 = 0.3.
    """
    variables = view.spec.columns.variables
    needed = view.spec.columns.with_sources([*names, *uses])
    types = {name: variables[name].sql_type for name in needed if not variables[name].is_derived}
    types |= {name: f"DECIMAL(38, {decimals[name]})" for name in types if decimals and types[name] == "DOUBLE"}
    source = render("editing.typed", table=_FRAME, types=types)
    for name in (name for name in needed if name not in types):
        statement = "editing.derive_exactly" if decimals else "typing.derive"
        source = render(statement, source=source, column=name, variable=variables[name])
    try:
        with view.warehouse.borrowing({_FRAME: pa.Table.from_pandas(frame[list(types)], preserve_index=False)}):
            return view.warehouse.arrow("editing.select", source=source, columns=names, conditions=conditions)
    except EXPRESSION_ERRORS as error:
        raise uncomputable([*names, *conditions], error) from None


def coded(column: pa.ChunkedArray, codes: Sequence[str]) -> np.ndarray | pd.Categorical:
    """Numbers as floats, and text by these codes, with any other as missing."""
    if not pa.types.is_string(column.type):
        return as_floats(column)
    places = pc.index_in(column, pa.array(codes, pa.string())).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(places, pd.Index(codes, dtype="str"))
