"""Claims about a release, and Great Expectations' verdicts on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfoot.errors import ReleaseError
from crossfoot.schemas.judge import Judge

_MOST_PLACES = 3


@dataclass(frozen=True)
class Check:
    """A claim about a release, with how far each case is from it. `place` puts a case into words."""

    claim: str
    gaps: Any
    place: Callable[[int], str]


@dataclass(frozen=True)
class Verdict:
    claim: str
    checked: int
    failed: int
    places: list[str]


def verdicts_on(checks: Sequence[Check], judge: Judge) -> list[Verdict]:
    gaps = [np.asarray(check.gaps) for check in checks]
    gaps = [part.view(np.int8) if part.dtype == bool else part for part in gaps]
    return [
        Verdict(
            check.claim, len(part), failed, [check.place(int(case)) for case in np.flatnonzero(part)[:_MOST_PLACES]]
        )
        for check, part, failed in zip(checks, gaps, judge.count_failures(gaps), strict=True)
    ]


def refuse_failures(verdicts: Sequence[Verdict], problem: str, remedy: str) -> None:
    lines = []
    for verdict in (verdict for verdict in verdicts if verdict.failed):
        lines += [
            f"Not so in {verdict.failed:,} of {verdict.checked:,} cases: {verdict.claim}",
            *(f"  {place}" for place in verdict.places),
        ]
    if lines:
        raise ReleaseError(problem, lines, remedy)
