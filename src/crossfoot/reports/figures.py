"""A figure in a diagnostic table, for people to read."""

import math
from typing import Any


def readable(value: Any) -> str:
    """Whole numbers in full and others to about four digits. Text stays as it is."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and (abs(value) < 1000 or abs(value) >= 1e13):
        return f"{value:z,.4g}"
    return f"{value:,.0f}" if isinstance(value, int | float) else str(value)
