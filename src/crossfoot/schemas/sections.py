"""The sections of survey.toml, each checked on its own. docs/spec.md explains every key."""

import codecs
import re
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from crossfoot.errors import SpecError, suggestion
from crossfoot.methods.cells.vocabulary import unlike
from crossfoot.methods.reinterview.estimators import Estimator
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.methods.tables.statistics.statistic import Statistic

_TOP_KEYS = ("seed", "corrections")


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .-]{0,78}\w)?", name):
        raise ValueError("names a file, so use up to 80 letters, digits, spaces, dots, hyphens and underscores")
    return name


def _ordered(pair: list[float]) -> list[float]:
    if len(pair) != 2 or not 0 <= pair[0] < pair[1]:
        raise ValueError("write [lower, upper], with 0 <= lower < upper; the upper one may be inf")
    return pair


def _release(value: Any) -> Any:
    if value not in (None, "latest") and (type(value) is not int or value < 1):
        raise ValueError('give a release\'s number, or "latest"')
    return value


Text = Annotated[str, BeforeValidator(as_text)]
Names = Annotated[list[str], BeforeValidator(as_list)]
FileName = Annotated[str, AfterValidator(_file_name)]
Range = Annotated[list[float], AfterValidator(_ordered)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Size = Annotated[Finite, Field(gt=0)]
Positive = Annotated[int, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, serialize_by_alias=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        problems = [
            f'"{key}" is not a key here.'
            + (" It belongs at the top, before any [section]." if key in _TOP_KEYS else suggestion(key, keys))
            for key in (given if isinstance(given, dict) else ())
            if key not in keys
        ]
        if problems:
            raise ValueError(" ".join(problems))
        return given

    def refuse_keys(self, reason: str, *names: str) -> None:
        if given := [name for name in names if getattr(self, name) not in (None, [])]:
            raise ValueError(f"{given[0]} {reason}")


class File(Section):
    """Where a file is, and whatever about its form should not be left to detection."""

    path: Annotated[Names, Field(min_length=1)]
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Positive | None = None
    first_row: Positive | None = None
    last_row: Positive | None = None
    sheet: str | Positive | None = None
    positions: dict[str, Annotated[list[Positive], Field(min_length=2, max_length=2)]] | None = None
    positions_in: Literal["bytes", "characters"] | None = None
    catalog: str | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise ValueError(f'"{self.encoding}" is not an encoding. Try "utf-8" or "windows-1252".') from None
        if self.delimiter is not None and not re.fullmatch(r"[\t -!#-~]", self.delimiter):
            raise ValueError('delimiter is one character, such as ";" or "\\t"')
        if self.first_row and not (self.header_row or 0) < self.first_row <= (self.last_row or self.first_row):
            raise ValueError("first_row is the first record's row: after header_row, and no later than last_row")
        if any(first > last for first, last in (self.positions or {}).values()):
            raise ValueError("positions are [first, last], counted from 1")
        return self


_FROM_PATH = BeforeValidator(lambda value: value if isinstance(value, dict | File) else {"path": value})
Source = Annotated[File, _FROM_PATH]


class Census(File):
    id: Names = []
    where: str | None = None


class Households(File):
    id: Annotated[Names, Field(min_length=1)]


class ControlsFile(File):
    across: str | None = None


class Rule(Section):
    name: str
    check: str
    severity: Literal["error", "warning", "impute"] = "error"


class ReplicateSettings(Section):
    method: Literal["brr", "fay", "sdr", "jackknife", "bootstrap"]
    columns: Names = []
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    scale: Annotated[list[Annotated[Finite, Field(ge=0)]], BeforeValidator(as_list)] | None = None
    count: Annotated[int, Field(ge=2)] | None = None
    export: bool = False
    factors: bool = False

    @model_validator(mode="after")
    def _check_origin(self) -> Self:
        if (self.method == "fay") != (self.rho is not None):
            raise ValueError('rho goes with method = "fay", which needs it')
        if self.columns:
            self.refuse_keys("is for a bootstrap made here, not for supplied columns", "count")
        elif self.method not in ("jackknife", "bootstrap") or self.factors:
            raise ValueError(
                f"{'factors' if self.factors else self.method + ' replicates'} must be supplied: name their columns"
            )
        elif self.scale or (self.method == "bootstrap") != bool(self.count):
            raise ValueError(
                "replicates made here take no scale; a bootstrap needs a count, and a jackknife takes none"
            )
        return self


class DesignSettings(Section):
    type: Literal["census", "sample"] | None = None
    weight: str | None = None
    strata: Names = []
    clusters: Names = []
    population_size: Names = []
    same_weight: Names = []
    lonely_psu: Literal["fail", "certainty", "average", "center", "collapse"] = "fail"
    joint_probabilities: Source | None = None
    replicates: ReplicateSettings | None = None
    scale_to: Size | None = None

    @property
    def is_census(self) -> bool:
        keys = (
            self.weight,
            self.strata,
            self.clusters,
            self.population_size,
            self.joint_probabilities,
            self.replicates,
        )
        return self.type == "census" if self.type else not any(keys)

    @model_validator(mode="after")
    def _check_design(self) -> Self:
        if self.is_census:
            self.refuse_keys("is for a sample", "clusters", "population_size", "joint_probabilities", "replicates")
        elif not self.weight and not self.population_size and (not self.type or self.joint_probabilities):
            raise ValueError(
                'a sample needs weight or population_size. Set type = "sample" for equal weights, or type = "census"'
            )
        if self.replicates and self.replicates.columns and self.scale_to and not self.weight:
            raise ValueError("scale_to needs the weight that the replicates belong to")
        if self.population_size and len(self.population_size) != max(len(self.clusters), 1):
            raise ValueError("population_size needs one column for each stage of clusters")
        if self.joint_probabilities:
            self.refuse_keys(
                "does not go with joint_probabilities", "replicates", "population_size", "clusters", "scale_to"
            )
        return self


class NonresponseSettings(Section):
    responded: str | None = None
    classes: Names = []
    eligible: str | None = None

    @property
    def counted(self) -> str:
        """The condition that a record meets if it keeps a weight."""
        conditions = list(filter(None, [self.responded, self.eligible]))
        return conditions[0] if len(conditions) == 1 else " AND ".join(f"({text}\n)" for text in conditions)

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        if not self.responded and (self.classes or not self.eligible):
            raise ValueError('"responded" is required')
        return self


class CalibrationSettings(Section):
    controls: Annotated[ControlsFile, _FROM_PATH] | None = None
    population: Size | None = None
    method: Literal["raking", "linear", "logit"] = "raking"
    factor_bounds: Range | None = None
    weight_bounds: Range | None = None

    @model_validator(mode="after")
    def _check_logit(self) -> Self:
        uppers = [pair[1] for pair in (self.factor_bounds, self.weight_bounds) if pair]
        if self.method == "logit" and min(uppers, default=float("inf")) == float("inf"):
            raise ValueError("logit needs an upper bound in factor_bounds or weight_bounds")
        return self


class CoverageSettings(File):
    post_strata: Annotated[Names, Field(min_length=1)]
    strata: Names = []
    clusters: Names = []
    weight: str | None = None


class IntegerWeightSettings(Section):
    method: Literal["balanced", "independent", "none"] = "balanced"
    balance: Literal["controls", "tables"] = "controls"
    revise_from: Annotated[Positive | Literal["latest"] | None, BeforeValidator(_release)] = None

    @model_validator(mode="after")
    def _check_revision(self) -> Self:
        if self.method != "balanced":
            self.refuse_keys('goes with method = "balanced"', "revise_from")
            if self.balance == "tables":
                raise ValueError('balance goes with method = "balanced"')
        return self


class ReinterviewSettings(File):
    variables: Annotated[Names, Field(min_length=1)]
    strata: Names = []
    clusters: Names = []
    enumerator: str | None = None
    reinterviewer: str | None = None
    reconciled: dict[str, str] = {}
    correlated: Estimator | None = None

    @model_validator(mode="after")
    def _check_estimator(self) -> Self:
        if not self.enumerator and (self.correlated == "enumerator" or self.reinterviewer):
            raise ValueError('correlated = "enumerator" and reinterviewer need enumerator, a column of the census')
        if len(self.clusters) > 1:
            raise ValueError("a reinterview has one stage of clusters")
        if len(set(self.variables)) < len(self.variables) or not set(self.reconciled) <= set(self.variables):
            raise ValueError("variables must list each re-asked variable once, reconciled ones included")
        return self


class Disclosure(Section):
    min_contributors: Positive = 3
    p_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    dominance: list[Finite] | list[list[Finite]] | None = None
    contributor: Names = []
    public_controls: bool = True
    revisions: Literal["warn", "stop"] = "warn"

    @property
    def dominance_rules(self) -> list[list[float]]:
        rules: list[Any] = self.dominance or []
        return rules if not rules or isinstance(rules[0], list) else [rules]

    @model_validator(mode="after")
    def _check_dominance(self) -> Self:
        for rule in self.dominance_rules or [[]] * (self.dominance is not None):
            if len(rule) != 2 or rule[0] < 1 or rule[0] % 1 or not 0 < rule[1] < 100:
                raise ValueError(
                    "dominance is [n, k], or a list of them: no n contributors may hold more than k percent"
                )
        return self


class Quality(Section):
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    max_cv: Annotated[float, Field(gt=0)] = 0.3
    min_records: Annotated[int, Field(ge=0)] = 30
    max_missing: Annotated[float, Field(ge=0, le=1)] = 0.2
    max_imputed: Annotated[float, Field(ge=0, le=1)] = 0.3


class Table(Section):
    name: FileName
    title: str | None = None
    by: Names
    where: str | None = None
    statistics: Names = ["count"]
    unit: Literal["household", "person"] | None = None
    missing: Literal["include", "exclude"] = "include"
    round_to: dict[str, Annotated[float, Field(ge=1e-8, le=1e18)]] = {}

    @property
    def units(self) -> dict[str, Decimal]:
        """`round_to`, with each statistic as `statistics` spells it."""
        texts = {"".join(text.split()): text for text in self.statistics}
        return {texts.get("".join(key.split()), key): Decimal(repr(unit)) for key, unit in self.round_to.items()}

    @property
    def shown_column(self) -> str:
        return unlike("shown", [name.casefold() for name in self.by])

    def refuse_unfit_units(self) -> None:
        statistics = {statistic.text: statistic for statistic in self.parsed}
        for text, unit in self.units.items():
            if text not in statistics:
                raise SpecError(f'round_to names "{text}", which is not in statistics.{suggestion(text, statistics)}')
            if statistics[text].is_percent and 100 % unit:
                raise SpecError("round_to takes a share in percentage points, in a unit that divides 100, such as 1.")
            if unit != round(unit, 8):
                raise SpecError("round_to takes units of at most 8 decimals.")

    @property
    def parsed(self) -> list[Statistic]:
        return [parse_statistic(text) for text in self.statistics]
