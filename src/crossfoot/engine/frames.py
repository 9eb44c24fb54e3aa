"""A method's frame, made fit for the warehouse or for a report."""

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.report import Row


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """A frame for the warehouse, where a category is plain text."""
    text = frame.astype(dict.fromkeys(frame.select_dtypes(["category"]).columns, "str"))
    return pa.Table.from_pandas(text, preserve_index=False).replace_schema_metadata()


def plain_rows(frame: pd.DataFrame) -> list[Row]:
    """A small frame as data that JSON can hold."""
    rows: list[Row] = as_arrow(frame.replace([np.inf, -np.inf], np.nan)).to_pylist()
    return rows
