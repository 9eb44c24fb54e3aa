"""What a reader is asked, and what it answers."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from crossfoot import limits
from crossfoot.errors import DataError
from crossfoot.schemas.sections import File

BATCH_ROWS = 100_000
UNGROUPED = "plain"


@dataclass(frozen=True)
class Request:
    """`path` is the unpacked file, `name` what the user calls it, and `folder` the spec's."""

    path: Path
    name: str
    suffix: str
    options: File
    expected: Collection[str]
    scratch: Path
    folder: Path


@dataclass(frozen=True)
class Opened:
    """`batches` gives the chosen columns as text, after a first column with each record's row.

    `decimal` is the file's mark if that is certain: a point, a comma, or UNGROUPED for a point without
    grouped thousands. `likely_decimal` is what to assume without evidence. Labels are by position, as are
    the columns of `single` precision, and the addresses of the ranges `merged` over several records.
    """

    header: Sequence[str]
    batches: Callable[[Sequence[int]], Iterator[pa.Table]]
    detected: dict[str, str | int]
    decimal: str | None = None
    likely_decimal: str | None = None
    labels: dict[int, str] = field(default_factory=dict)
    value_labels: dict[int, dict[str, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    single: Collection[int] = ()
    merged: dict[int, list[str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The header, with a name for a first column that has none, as R and pandas write their row names."""
        return [name or ("" if place else "unnamed") for place, name in enumerate(self.header)]


def folded(name: str) -> str:
    """A name without what does not count: letter case, spaces around or doubled, and the form of accents."""
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").casefold().split())


def refuse_wide(name: str, count: int) -> None:
    if count > limits.COLUMNS:
        raise DataError(
            f"{name} has {count:,} columns; the limit is {limits.COLUMNS:,}", remedy="Export only those that you need."
        )


def batch(rows: Any, columns: Sequence[pa.Array]) -> pa.Table:
    numbers = rows if isinstance(rows, pa.Array) else pa.array(rows, pa.int64())
    return pa.table([numbers, *columns], names=[str(place) for place in range(len(columns) + 1)])


def as_text(values: pa.Array, decimal: str | None) -> pa.Array:
    """A typed column as a text file would hold it: 1 and not 1.0, and a date without a midnight."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        values = values.cast(pa.float64())
        # 0.699999988 in a double was 0.7 in a file of single precision, before somebody converted it.
        single = values.cast(pa.float32(), safe=False)
        was_single = pc.and_(pc.equal(single.cast(pa.float64()), values), pc.greater(pc.utf8_length(text), 12))
        if pc.any(was_single).as_py():
            short = single.cast(pa.string())
            is_short = pc.match_substring_regex(short, r"^-?[0.]*(\d\.?){1,7}(e.*)?$")
            text = pc.if_else(pc.and_(was_single, is_short), short, text)
        whole = pc.and_(pc.equal(values, pc.trunc(values)), pc.less(pc.abs(values), 1e18))
        text = pc.if_else(whole, pc.if_else(whole, values, 0).cast(pa.int64(), safe=False).cast(pa.string()), text)
        text = pc.if_else(pc.is_nan(values), None, text)
    elif pa.types.is_decimal(values.type):
        text = pc.replace_substring_regex(text, r"\.0*$", "")
    elif pa.types.is_temporal(values.type):
        return pc.replace_substring_regex(text, r"( 00:00:00)?\.0+$| 00:00:00$", "")
    else:
        return text
    return pc.replace_substring(text, ".", ",") if decimal == "," else text


def shortest(values: NDArray[np.float64], bits: int) -> NDArray[np.float64]:
    """The shortest decimals that could have been stored as these fractions, with so many bits of precision."""
    result, pending = values.copy(), np.flatnonzero(np.isfinite(values) & (values != np.trunc(values)))
    for decimals in range(1, 16):
        rounded = np.round(values[pending], decimals)
        fits = np.abs(rounded - values[pending]) <= np.abs(values[pending]) * 2.0**-bits
        result[pending[fits]], pending = rounded[fits], pending[~fits]
    return result
