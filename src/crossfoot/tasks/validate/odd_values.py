"""Numbers that pass every check, but look like codes for a missing value or like slips of the keys."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import takewhile

from crossfoot.engine.view import View
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_in_sql

_NINES = re.compile(r"9{1,8}[789]")
_FEW = 6  # different values at either end
_FAR = 5  # times a stratum's usual weight, or as many times less
_CODE = "looks like a code for a missing value (list it in missing, or give the variable a {} if it is a true value)"


def low_codes(least: Sequence[float]) -> list[float]:
    """Of a column's few least values, the negative ones, if they are all like -1, -8 and -9, or -99."""
    sizes = [-value for value in least if value < 0]
    nines = [size for size in sizes if size == 9 or _is_nines(size)]
    are_codes = nines and len(sizes) < len(least) and all(size in nines or size in range(1, 9) for size in sizes)
    return [-size for size in sizes] if are_codes else []


def high_codes(greatest: Sequence[float]) -> list[float]:
    """Of a column's few greatest values, those like 998 and 999, if they stand far above the rest."""
    highs = list(takewhile(_is_nines, greatest))
    return highs if highs and highs[-1] > 1.5 * [*greatest, 0.0][len(highs)] > 0 else []


def _is_nines(value: float) -> bool:
    return value == int(value) and bool(_NINES.fullmatch(f"{value:.0f}"))


def check_odd_values(view: View, problems: Problems) -> None:
    spec = view.spec
    read = {
        name: one
        for name, one in spec.columns.variables.items()
        if one.type in ("integer", "number") and not one.is_derived and not name.startswith("#")
    }
    warn = partial(check_in_sql, view, problems, is_error=False, table=RECORDS.key)
    ranges = view.warehouse.rows("checks.ranges", table=RECORDS.key, columns=list(read))[0] if read else ()
    for (name, variable), (least, most) in zip(read.items(), ranges, strict=True):
        if most is None:
            continue
        unit = 10 ** (variable.implied_decimals or 0)
        ends = {"min": (low_codes, least < 0), "max": (high_codes, _is_nines(round(most * unit, 6)))}
        for end, (codes_among, is_suspect) in ends.items():
            if is_suspect and name in spec.variables and getattr(variable, end) is None:
                rows = view.warehouse.rows("checks.extremes", table=RECORDS.key, column=name, end=end, few=_FEW)
                written = {round(value * unit, 6): value for (value,) in rows}
                if codes := codes_among(list(written)):
                    warn(name, _CODE.format(end), "holding", column=name, values=[written[code] for code in codes])
        if name == spec.design.weight and most >= _FAR * least:
            problem = f"is {_FAR} or more times greater or less than the weight that the rest of its stratum shares"
            warn(name, problem, "odd_weights", weight=name, strata=spec.design.strata, far=_FAR)
