"""What a stage has to say for itself."""

from dataclasses import dataclass, field
from typing import TypeAlias

Row: TypeAlias = dict[str, str | int | float | None]


@dataclass(frozen=True)
class Report:
    """What a stage has to say. It reaches terminals, logs and Prefect, so it holds nobody's answers.

    `tables` are small ones for people to read, by title: each a list of rows.
    """

    summary: str
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)


@dataclass(frozen=True)
class StageOutcome:
    """How a stage went: `status` is "ran" or "reused"."""

    name: str
    status: str
    seconds: float
    report: Report
