"""Claims about a release as suites of Great Expectations, and its verdicts on them."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.schemas.judge import EXCEPTION, Asked, validate_all

_MOST_PLACES = 3


@dataclass(frozen=True)
class Expectation:
    """One of Great Expectations' by its `type` and `kwargs`, with the `claim` that it tests in our words."""

    claim: str
    type: str
    kwargs: dict[str, Any]
    severity: str = "error"


@dataclass(frozen=True)
class Suite:
    """Expectations on one frame. `place` puts a row into words, which may hold no respondent's value.
    It is called after later suites have been made, so it must use no variable that is bound again for those.

    `remedy` is for a failure that the user can mend. A suite without one can fail only through a fault of ours.
    """

    name: str
    frame: pd.DataFrame
    expectations: Sequence[Expectation]
    place: Callable[[int], str] | None = None
    remedy: str = ""


@dataclass(frozen=True)
class Verdict:
    """`result` is Great Expectations' own, which quotes values. The rest may be shown anywhere."""

    suite: str
    expectation: Expectation
    success: bool
    checked: int
    failed: int
    places: list[str]
    remedy: str = ""
    result: dict[str, Any] = field(default_factory=dict)

    def in_words(self) -> list[str]:
        count = f" in {self.failed:,} of {self.checked:,} cases" * (self.checked > 1 and self.failed > 0)
        return [f"Not so{count}: {self.expectation.claim}", *(f"  {place}" for place in self.places)]


def equal(claim: str, column: str, other: str) -> list[Expectation]:
    """A blank on either side fails."""
    kwargs = {"column_A": column, "column_B": other, "ignore_row_if": "neither"}
    return [Expectation(claim, "expect_column_pair_values_to_be_equal", kwargs)]


def at_least(claim: str, column: str, other: str, *, blank_passes: bool = False) -> list[Expectation]:
    ignored = "either_value_is_missing" if blank_passes else "neither"
    kwargs = {"column_A": column, "column_B": other, "or_equal": True, "ignore_row_if": ignored}
    return [Expectation(claim, "expect_column_pair_values_a_to_be_greater_than_b", kwargs)]


def between(claim: str, column: str, least: float | None, most: float | None, **more: bool) -> list[Expectation]:
    """A blank passes."""
    limits = {"min_value": least, "max_value": most}
    kwargs = {"column": column, **{key: limit for key, limit in limits.items() if limit not in (None, np.inf)}, **more}
    return [Expectation(claim, "expect_column_values_to_be_between", kwargs)]


def near(name: str, claim: str, found: Any, wanted: Any, leeway: Any, place: Callable[[int], str]) -> Suite:
    """A suite that holds each figure within its own leeway of another."""
    found, wanted = (np.asarray(values, dtype=np.float64) for values in (found, wanted))
    frame = pd.DataFrame({"found": found, "least": wanted - leeway, "most": wanted + leeway})
    return Suite(name, frame, [*at_least(claim, "found", "least"), *at_least(claim, "most", "found")], place)


def verdicts_on(suites: Iterable[Suite]) -> list[Verdict]:
    """A suite without rows has nothing to judge, unless it counts them."""
    verdicts = []
    waiting: deque[tuple[Suite, list[Expectation]]] = deque()

    def questions() -> Iterator[tuple[str, pd.DataFrame, Asked]]:
        for suite in suites:
            if asked := [one for one in suite.expectations if len(suite.frame) or "row_count" in one.type]:
                waiting.append((suite, asked))
                yield suite.name, suite.frame.reset_index(drop=True), [(one.type, one.kwargs) for one in asked]

    for answers in validate_all(questions()):
        suite, asked = waiting.popleft()
        for expectation, (success, result) in zip(asked, answers, strict=True):
            rows = result.get("partial_unexpected_index_list", [])[:_MOST_PLACES] if not success else []
            places = [suite.place(int(row)) for row in rows] if suite.place else []
            places += ["it could not be worked out"] * (EXCEPTION in result)
            failed = result.get("unexpected_count", 0)
            verdicts.append(
                Verdict(suite.name, expectation, success, len(suite.frame), failed, places, suite.remedy, result)
            )
    return verdicts


def by_claim(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """One verdict for each claim, since it may take two expectations to test one."""
    merged: dict[tuple[str, str], Verdict] = {}
    for one in verdicts:
        key = one.suite, one.expectation.claim
        if other := merged.get(key):
            places = list(dict.fromkeys([*other.places, *one.places]))[:_MOST_PLACES]
            failed = min(one.failed + other.failed, one.checked)
            one = replace(one, success=one.success and other.success, failed=failed, places=places)
        merged[key] = one
    return list(merged.values())


def failures_in(verdicts: Iterable[Verdict], severity: str = "error") -> list[Verdict]:
    return [one for one in by_claim(verdicts) if not one.success and one.expectation.severity == severity]


def as_json(verdicts: Sequence[Verdict]) -> str:
    """Every suite's result, with the values that failed: for confidential eyes only."""
    suites: dict[str, list[dict[str, Any]]] = {}
    for verdict in verdicts:
        entry = asdict(verdict.expectation) | {"success": verdict.success, "result": verdict.result}
        suites.setdefault(verdict.suite, []).append(entry)
    listed = [
        {"name": name, "success": all(entry["success"] for entry in entries), "expectations": entries}
        for name, entries in suites.items()
    ]
    return json.dumps({"suites": listed}, indent=1, ensure_ascii=False, default=str) + "\n"
