"""pandera schemas for the weights and cells that one stage hands to the next."""

import numpy as np
import pandas as pd
import pandera.pandas as pa

from crossfoot.errors import CrossfootError
from crossfoot.methods.tables.columns import VARIANCE_COLUMNS
from crossfoot.schemas.records import failures

_WEIGHT = pa.Column(float, pa.Check.in_range(0, np.inf, include_max=False))
_VARIANCE = pa.Column(float, pa.Check.in_range(0, np.inf, include_max=False), nullable=True)
FIT_WEIGHTS = pa.DataFrameSchema({"base_weight": _WEIGHT, "calibrated_weight": _WEIGHT})
FIT_INTEGER_WEIGHTS = pa.DataFrameSchema({"integer_weight": pa.Column(np.int64, pa.Check.ge(0))})
FIT_CELLS = pa.DataFrameSchema(
    {"n": pa.Column(np.int64, pa.Check.ge(0))} | dict.fromkeys(("se", *VARIANCE_COLUMNS), _VARIANCE)
)


def checked(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> pd.DataFrame:
    """A stage's result, if it is fit for the next stage."""
    for failure in failures(schema, frame):
        raise CrossfootError(
            f"A stage produced {len(failure.rows):,} impossible values of {failure.column}. This is our bug."
        )
    return frame
