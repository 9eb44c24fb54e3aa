"""Groups of records that some columns name: strata, clusters and classes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, IntArray, complete, group_codes


def names_of(value: str | Sequence[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def groups_of(records: pd.DataFrame, names: Sequence[str], among: BoolArray | None = None) -> IntArray:
    """Number the combinations of some columns, which may have no gaps `among` these records (default: all)."""
    if not names:
        return np.zeros(len(records), dtype=np.int32)
    return group_codes(*(complete(records, name, among) for name in names))


def describe_groups(records: pd.DataFrame, names: Sequence[str], members: IntArray) -> list[str]:
    """The groups of the first few of these records, in words."""
    rows, more = records.iloc[members[:10]], [f"and {len(members) - 10:,} more"] * (len(members) > 10)
    return [
        ", ".join(f"{name} = {rows[name].iloc[row]}" for name in names) or "all records" for row in range(len(rows))
    ] + more
