"""The table that every analysis gives: a row for each method and quantity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, complete, numbers
from crossfoot.methods.variance.intervals import critical_values


def rows(
    method: str,
    quantities: Sequence[str],
    estimates: Any,
    variances: Any,
    *,
    freedom: float,
    confidence: float,
    note: str = "",
) -> pd.DataFrame:
    """A negative estimate of variance leaves the standard error blank, and says so."""
    estimates, variances = (
        np.broadcast_to(values, len(quantities)).astype(np.float64) for values in (estimates, variances)
    )
    errors = np.sqrt(np.where(variances < 0, np.nan, variances))
    reach = critical_values(np.array([float(freedom)]), confidence) * errors
    return pd.DataFrame(
        {
            "method": method,
            "quantity": quantities,
            "estimate": estimates,
            "se": errors,
            "ci_low": estimates - reach,
            "ci_high": estimates + reach,
            "note": np.where(variances < 0, f"{note} The estimated variance is negative.".strip(), note),
        }
    )


def complete_numbers(records: pd.DataFrame, names: Sequence[str]) -> FloatArray:
    """Records × variables. Leaving out a record with a gap would quietly change the design."""
    for name in names:
        complete(records, name)
    return np.column_stack([numbers(records, name) for name in names]) if names else np.zeros((len(records), 0))
