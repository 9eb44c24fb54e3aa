"""A release's CSV files: full precision, and harmless in a spreadsheet."""

import io
from collections.abc import Collection
from pathlib import Path
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.release.spreadsheet_text import harmless, restored

_ROWS = 250_000  # at a time


def as_written(values: pd.Series) -> pd.Series:
    """Numbers in the shortest form that reads back exactly."""
    return pd.Series(
        pa.array(values + 0 if values.dtype == float else values).cast(pa.string()), index=values.index, dtype="str"
    )


def write_csv(frame: pd.DataFrame, path: Path | TextIO, *, numbers: Collection[str] = ()) -> None:
    """`numbers` are columns of text that hold numbers."""
    columns = {}
    for name, values in frame.items():
        if pd.api.types.is_numeric_dtype(values) or name in numbers:
            columns[harmless(name)] = as_written(values)
        else:
            columns[harmless(name)] = values.astype("category").cat.rename_categories(harmless)
    if isinstance(path, Path):
        path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def write_texts(table: pa.Table, path: Path) -> None:
    """A long table that is all text, in the same form."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, max(len(table), 1), _ROWS):
            frame = table.slice(start, _ROWS).to_pandas()
            for name, values in frame.items():
                is_doubtful = values.str.contains(r"^[^0-9A-Za-z]", na=False)
                frame.loc[is_doubtful, name] = values[is_doubtful].map(harmless)
            frame.to_csv(file, index=False, header=not start, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    """One of our own files, all as text, with blanks as empty text."""
    content = path.read_bytes()
    frame = pd.read_csv(io.BytesIO(content), dtype="str", keep_default_na=False, encoding="utf-8")
    if b"'" not in content:
        return frame
    for name in frame.columns:
        if frame[name].str.startswith("'").any():
            frame[name] = frame[name].map(restored)
    return frame.rename(columns=restored)


def numeric(values: pd.Series) -> pd.Series:
    """A column that `read_csv` gave, as floats."""
    text = pa.array(values)
    if text.type in (pa.string(), pa.large_string()):
        text = pc.if_else(pc.equal(text, pa.scalar("", text.type)), pa.scalar(None, text.type), text)
    return pd.Series(text.cast(pa.float64()).to_numpy(zero_copy_only=False), index=values.index)
