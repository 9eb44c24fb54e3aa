"""Numbers that pass every check, but look like codes for a missing value or like slips of the keys."""

import re
from collections.abc import Sequence
from itertools import takewhile

from crossfoot.engine.view import View
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.fields import Field
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_in_sql

_NINES = re.compile(r"9{1,8}[789]")
_FEW = 6  # different values at either end
_FAR = 5  # times a stratum's usual weight, or as many times less
_CODE = "looks like a code for a missing value (list it in missing, or give the variable a {} if it is a true value)"


def low_codes(least: Sequence[float]) -> list[float]:
    """Of a column's few least values: the negative ones if all are like -1, -8 and -9, or else any like -999."""
    sizes = [-value for value in least if value < 0]
    nines = [size for size in sizes if size == 9 or _is_nines(size)]
    are_codes = nines and len(sizes) < len(least) and all(size in nines or size in range(1, 9) for size in sizes)
    return [-size for size in (sizes if are_codes else high_codes(sizes))]


def high_codes(greatest: Sequence[float]) -> list[float]:
    """Of a column's few greatest values, those like 998, 999 and 99.9, if they stand far above the rest."""
    highs = list(takewhile(_is_nines, greatest))
    return highs if highs and highs[-1] > 1.5 * [*greatest, 0.0][len(highs)] > 0 else []


def _is_nines(value: float) -> bool:
    return value > 90 and bool(_NINES.fullmatch(f"{value:.12g}".replace(".", "")))


def check_missing_codes(view: View, table: str, fields: Sequence[Field], problems: Problems) -> None:
    """In the declared numbers among a file's fields, at each end that has no limit."""
    read = [item for item in fields if item.name in view.spec.variables and item.variable.type in ("integer", "number")]
    ranges = view.warehouse.rows("checks.ranges", table=table, columns=[item.name for item in read])[0] if read else ()
    for item, (least, most) in zip(read, ranges, strict=True):
        if most is None:
            continue
        unit, place = 10 ** (item.variable.implied_decimals or 0), {"table": table, "column": item.name}
        for end, size, codes_among in (("min", -least, low_codes), ("max", most, high_codes)):
            if (size * unit == 9 or _is_nines(size * unit)) and getattr(item.variable, end) is None:
                rows = view.warehouse.rows("checks.extremes", end=end, few=_FEW, **place)
                written = {round(value * unit, 6): value for (value,) in rows}
                if codes := [written[code] for code in codes_among(list(written))]:
                    problem = _CODE.format(end)
                    check_in_sql(
                        view, problems, item.name, problem, "holding", is_error=False, remedy="", values=codes, **place
                    )


def check_odd_weights(view: View, problems: Problems) -> None:
    """A household counts once, and is named by its first member."""
    spec, weight = view.spec, view.spec.design.weight
    if not weight:
        return
    ((least, most),) = view.warehouse.rows("checks.ranges", table=RECORDS.key, columns=[weight])[0]
    if most and most >= _FAR * least:
        problem = (
            f"is {_FAR} or more times greater or less than the weight that the rest of its stratum shares "
            "(correct it if that is a slip)"
        )
        arguments = {"weight": weight, "strata": spec.design.strata, "unit": spec.households and spec.unit_column}
        check_in_sql(
            view,
            problems,
            weight,
            problem,
            "odd_weights",
            is_error=False,
            remedy="",
            table=RECORDS.key,
            far=_FAR,
            **arguments,
        )
