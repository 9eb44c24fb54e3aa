"""The words that tables reserve, and the statistics that they can hold. Light enough for the spec to import."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from crossfoot.errors import SpecError, suggestion

TOTAL = "Total"
MISSING = "Missing"
PUBLIC_COLUMNS = ("statistic", "estimate", "se", "cv", "ci_low", "ci_high", "flag")
VARIANCE_COLUMNS = ("var_sampling", "var_rounding", "var_measurement")
INTERNAL_COLUMNS = (*PUBLIC_COLUMNS, "n", "df", "estimate_unrounded", *VARIANCE_COLUMNS, "deff")
RESERVED_NAMES = (
    *INTERNAL_COLUMNS,
    "estimate_text",
    "variable",
    "total",
    "tolerance",
    "base",
    "calibrated",
    "integer",
    "current",
    "note",
)

Estimator: TypeAlias = Literal["none", "standard", "falorsi", "falorsi_paired", "enumerator"]
FEWEST_REINTERVIEWS = 30
FEWEST_FOR_QUANTILE = 30  # a quantile is some respondent's own value

_FORMS = {
    "count": "count",
    "share": "share",
    "total": "total(variable)",
    "mean": "mean(variable)",
    "ratio": "ratio(numerator, denominator)",
    "median": "median(variable)",
    "quantile": "quantile(variable, probability)",
}
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*", re.DOTALL)
_ARGUMENT = re.compile(r'\s*(?:"((?:[^"]|"")*)"|([^,]*?))\s*(?:,|$)')


@dataclass(frozen=True)
class Statistic:
    """One of a table's statistics: `text` as the user wrote it, and what it means."""

    text: str
    kind: str
    variables: tuple[str, ...] = ()
    probability: float = 0.5

    @property
    def is_additive(self) -> bool:
        return self.kind in ("count", "total")


def parse_statistic(text: str) -> Statistic:
    """Read "count", "mean(acres)" and the like. A name that holds a comma goes in double quotes."""
    call = _CALL.fullmatch(text)
    if not call or call[1] not in _FORMS:
        hint = suggestion(call[1], _FORMS) if call else ""
        raise SpecError(f'"{text}" is not a statistic.{hint}', remedy=f"Use {', '.join(_FORMS.values())}.")
    kind, form = call[1], _FORMS[call[1]]
    pieces = _ARGUMENT.findall(call[2] or "")
    arguments = [quoted.replace('""', '"') or plain for quoted, plain in pieces if quoted or plain]
    if len(arguments) != form.count(",") + form.count("("):
        raise SpecError(f'"{text}" has the wrong number of arguments.', remedy=f"Write {form}.")
    if kind != "quantile":
        return Statistic(text, "quantile" if kind == "median" else kind, tuple(arguments))
    if not re.fullmatch(r"0?\.\d*[1-9]\d*", arguments[1]):
        raise SpecError(f'"{text}" needs a probability between 0 and 1, such as 0.25.')
    return Statistic(text, kind, (arguments[0],), float(arguments[1]))


def chosen_estimator(correlated: Estimator | None, enumerator: str | None) -> Estimator:
    """The estimator that enters the tables: as given, or else by enumerator if one is named."""
    return correlated or ("enumerator" if enumerator else "none")


def ancestors(name: str, within: Mapping[str, str]) -> list[str]:
    """The classifiers that one lies within, nearest first."""
    found: list[str] = []
    while name in within:
        name = within[name]
        if name in found:
            raise SpecError(f"{name} lies within itself")
        found.append(name)
    return found


def refuse_bad_classifiers(by: Sequence[str], statistics: Sequence[Statistic], within: Mapping[str, str]) -> None:
    if not by or not statistics:
        raise SpecError("A table needs at least one classifier in by, and one statistic.")
    if len(set(by)) < len(by) or len({statistic.text for statistic in statistics}) < len(statistics):
        raise SpecError("A table names a classifier or a statistic twice.")
    for name in by:
        if name.casefold() in RESERVED_NAMES:
            raise SpecError(
                f'A classifier cannot be named "{name}", which is a column of the tables or the controls.',
                remedy=f'Give the variable another name, with column = "{name}".',
            )
    if any(statistic.kind == "share" for statistic in statistics):
        for name in by[:-1]:
            if by[-1] in ancestors(name, within):
                raise SpecError(
                    f"share is across the last classifier, but {name} lies within {by[-1]}.", remedy="Swap them."
                )
