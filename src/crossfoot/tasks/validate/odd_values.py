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
_STRAY = 10  # times the next value: a slip, which must not hide the codes behind it
_FAR = 5  # times a stratum's usual weight, or as many times less
_CODE = (
    "looks like a code for a missing value "
    "(list it in missing as the file writes it, or give the variable a {} if it is a true value)"
)


def low_codes(least: Sequence[float]) -> list[float]:
    """Of a column's few least values: the negative ones if all are like -1, -8 and -9, or else any like -999."""
    negative = [-value for value in least if value < 0]
    sizes = negative[len(negative) > 1 and negative[0] > _STRAY * negative[1] and not _is_code(negative[0]) :]
    nines = list(filter(_is_code, sizes))
    are_codes = nines and len(negative) < len(least) and all(size in nines or size in range(1, 9) for size in sizes)
    return [-size for size in (sizes if are_codes else high_codes(negative))]


def high_codes(greatest: Sequence[float]) -> list[float]:
    """Of a column's few greatest values, those like 998, 999 and 99.9, if they stand far above all others but one."""
    for values in (greatest, greatest[1:]):
        if highs := list(takewhile(_is_nines, values)):
            return highs if highs[-1] > 1.5 * [*values, 0.0][len(highs)] > 0 else []
    return []


def _is_code(size: float) -> bool:
    return size == 9 or _is_nines(size)


def _is_nines(value: float) -> bool:
    return value > 90 and bool(_NINES.fullmatch(f"{value:.12g}".replace(".", "")))


def check_missing_codes(view: View, table: str, fields: Sequence[Field], problems: Problems) -> None:
    """In the declared numbers among a file's fields, at each end that has no limit."""
    read = [item for item in fields if item.name in view.spec.variables and item.variable.type in ("integer", "number")]
    ends = view.warehouse.rows("checks.ends", table=table, columns=[item.name for item in read], few=_FEW)[0]
    for item, (least, most) in zip(read, ends[1:], strict=True):
        unit, place = 10 ** (item.variable.implied_decimals or 0), {"table": table, "column": item.name}
        for end, sign, values, codes_among in (("min", -1, least, low_codes), ("max", 1, most, high_codes)):
            if getattr(item.variable, end) is None and any(_is_code(sign * value * unit) for value in values or ()):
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
            f"(correct it if that is a slip{'; a household is listed by its first member' * bool(spec.households)})"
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
