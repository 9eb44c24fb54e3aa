"""Rare levels that look like slips for a commoner one, or for one that a condition of the spec tests for."""

import re
from collections import Counter
from collections.abc import Mapping

from crossfoot.engine.context import Context
from crossfoot.errors import counted
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.levels import loosely, roughly
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_in_sql

_RARE = 0.5  # of the records of the level that it resembles
_LONG = 7  # letters; a word this long can bear two slips
_NEGATION = re.compile(r"(in|un|im|ir|no|non|not)[ _-]?")


def check_spellings(context: Context, problems: Problems) -> list[str]:
    """Such a record falls on the wrong side of the condition. With declared levels it is a problem already.

    A response status is not an answer, so its warning can quote it. Any other value goes to problems.csv alone.
    """
    spec, warnings = context.spec, []
    statuses = spec.columns.used_by(spec.respondents)
    tested = {pair for expression in spec.columns.expressions.values() for pair in expression.comparisons}
    for name, level in sorted(tested):
        if name not in spec.columns.categories or spec.columns.variables[name].declared_levels:
            continue
        counts = dict(context.warehouse.rows("checks.level_counts", table=RECORDS.key, column=name))
        rare = [code for code, count in counts.items() if count <= _RARE * counts.get(level, 0)]
        slips = [code for code in rare if (name, code) not in tested and is_slip(code, level)]
        if slips and name in statuses:
            warnings += [
                f"{name} is '{code}' for {counted(counts[code], 'record')}, which looks like a misspelling of "
                f"'{level}', and so decides who responded. Correct it, or declare the levels if it is meant."
                for code in slips[:5]
            ]
        if slips:
            problem = f"looks like a misspelling of '{level}' (declare levels if it is not)"
            _warn_of(context, problems, name, slips, problem)
    return warnings


def check_alike(context: Context, name: str, labels: Mapping[str, str], problems: Problems) -> None:
    """Each spelling of an undeclared level would become a row of its own. All but the commonest are listed."""
    rough = {code: roughly(label) for code, label in labels.items()}
    uses = Counter(rough.values())
    if not (alike := [code for code in labels if uses[rough[code]] > 1]):
        return
    counts = dict(context.warehouse.rows("checks.level_counts", table=RECORDS.key, column=name))
    usual = {rough[code]: labels[code] for code in sorted(alike, key=counts.__getitem__)}
    rare = {code: usual[rough[code]] for code in alike if labels[code] != usual[rough[code]]}
    for is_same, difference in (
        (True, "letter case, spaces or .0 (declare levels to make them one)"),
        (False, "accents, punctuation, spacing or the width of letters (correct them, or declare levels if meant)"),
    ):
        if codes := [code for code, label in rare.items() if (loosely(labels[code]) == loosely(label)) == is_same]:
            _warn_of(context, problems, name, codes, f"has levels that differ only in {difference}")


def _warn_of(context: Context, problems: Problems, name: str, codes: list[str], problem: str) -> None:
    check_in_sql(
        context.view, problems, name, problem, "holding", is_error=False, table=RECORDS.key, column=name, values=codes
    )


def is_slip(text: str, word: str) -> bool:
    """Whether a slip or two of the keys makes one of the other. Codes with other digits, and opposites, are meant."""
    text, word = loosely(text), loosely(word)
    if text.lstrip("0") == word.lstrip("0"):
        return True
    short, long = sorted((text, word), key=len)
    is_opposite = long.endswith(short) and _NEGATION.fullmatch(long.removesuffix(short))
    if len(word) < 3 or is_opposite or re.findall(r"\d+", text) != re.findall(r"\d+", word):
        return False
    return _within(text, word, 1 + (len(word) >= _LONG))


def _within(one: str, other: str, slips: int) -> bool:
    """A slip drops, adds or changes a letter, or swaps two."""
    if one == other or not slips or abs(len(one) - len(other)) > slips:
        return one == other
    same = next(
        (place for place, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]),
        min(len(one), len(other)),
    )
    one, other = one[same:], other[same:]
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:]), (one[1::-1] + one[2:], other)]
    return any(_within(*rest, slips - 1) for rest in rests)
