"""The sections of survey.toml that say what stands between a run and the public."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from crossfoot.schemas.sections import Positive, Section

Limit = Annotated[float, Field(ge=0)]


def _in_order(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError("write [least, most]")
    return pair


class Checks(Section):
    records: Annotated[list[Limit], AfterValidator(_in_order)] | None = None
    max_record_change: Limit | None = None
    max_adjustment: Limit | None = None
    max_revision: Limit | None = None
    ready: str | None = None


class OwnExpectation(Section):
    name: str
    on: str
    where: str | None = None
    type: str
    kwargs: dict[str, Any] = {}
    severity: Literal["error", "warning"] = "error"


class ReleaseSettings(Section):
    approval: bool = False
    group: str | None = None
    reissue: Positive | None = None
    records: bool = False
