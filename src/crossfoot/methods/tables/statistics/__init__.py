"""The statistics that a table can hold. To add one, put its class in a file here and a line in `_CLASSES`."""

import re
from importlib import import_module

from crossfoot.errors import SpecError, suggestion
from crossfoot.methods.tables.statistics.statistic import Statistic

_CLASSES = """
    count.Count
    share.Share
    total.Total
    mean.Mean
    ratio.Ratio
    quantile.Median
    quantile.Quantile
"""
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*", re.DOTALL)
_ARGUMENT = re.compile(r'\s*(?:"((?:[^"]|"")*)"|([^,]*?))\s*(?:,|$)')


def _load(path: str) -> type[Statistic]:
    module, name = path.split(".")
    kind: type[Statistic] = getattr(import_module(f"{__name__}.{module}"), name)
    return kind


KINDS = {kind.form.partition("(")[0]: kind for kind in map(_load, _CLASSES.split())}


def parse_statistic(text: str) -> Statistic:
    """Read "count", "mean(acres)" and the like. A name that holds a comma goes in double quotes."""
    call = _CALL.fullmatch(text)
    if not call or call[1] not in KINDS:
        hint = suggestion(call[1], KINDS) if call else ""
        forms = ", ".join(kind.form for kind in KINDS.values())
        raise SpecError(f'"{text}" is not a statistic.{hint}', remedy=f"Use {forms}.")
    kind = KINDS[call[1]]
    pieces = _ARGUMENT.findall(call[2] or "")
    arguments = [quoted.replace('""', '"') or plain for quoted, plain in pieces if quoted or plain]
    if len(arguments) != kind.form.count(",") + kind.form.count("("):
        raise SpecError(f'"{text}" has the wrong number of arguments.', remedy=f"Write {kind.form}.")
    return kind.from_arguments(text, arguments)
