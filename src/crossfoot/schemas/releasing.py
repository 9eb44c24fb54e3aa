"""The sections of survey.toml that say what stands between a run and the public."""

from typing import Annotated, Any, Literal

from pydantic import Field

from crossfoot.schemas.sections import Positive, Range, Section

Limit = Annotated[float, Field(ge=0)]


class Checks(Section):
    records: Range | None = None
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
