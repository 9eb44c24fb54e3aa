"""The sections of survey.toml that say what stands between a run and the public."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from crossfoot.schemas.sections import Positive, Section, as_list

Limit = Annotated[float, Field(ge=0)]
_SDMX_PERIOD = r"\d{4}(-(S[12]|Q[1-4]|(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01]))?))?"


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
    formats: Annotated[list[Literal["jsonstat", "px", "sdmx"]], BeforeValidator(as_list)] = []
    agency: str | None = None
    period: str | None = None

    @field_validator("period", mode="before")
    @classmethod
    def _take_a_year(cls, given: object) -> object:
        return str(given) if type(given) is int else given

    @model_validator(mode="after")
    def _suit_the_formats(self) -> Self:
        if (self.agency or self.period) and not self.formats:
            raise ValueError("agency and period go with formats")
        if "sdmx" in self.formats and not re.fullmatch(
            r"[A-Za-z][\w-]*(\.[A-Za-z][\w-]*)*", self.agency or "", re.ASCII
        ):
            raise ValueError('sdmx needs an agency, as an id of letters and digits such as "ESTAT"')
        if "sdmx" in self.formats and self.period and not re.fullmatch(_SDMX_PERIOD, self.period, re.ASCII):
            raise ValueError("sdmx needs a period like 2027, 2027-S1, 2027-Q1, 2027-03 or 2027-03-09")
        if "sdmx" in self.formats and self.period and self.period.count("-") == 2:
            date.fromisoformat(self.period)  # refuses a day that its month lacks
        return self
