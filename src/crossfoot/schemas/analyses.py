"""The keys of each kind of `[[analyses]]` entry."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from crossfoot.schemas.sections import FileName, Finite, Names, Positive, Section, Source, Text


class RegressionMean(Section):
    name: FileName
    method: Literal["regression_mean"]
    y: str
    means: Annotated[dict[str, Finite], Field(min_length=1)]
    population_size: Positive
    covariance: list[list[Finite]] | None = None
    slopes: dict[str, Finite] | None = None

    @property
    def numeric(self) -> list[str]:
        return [self.y, *self.means]

    @property
    def groups(self) -> list[str]:
        return []


class AdaptiveCluster(Section):
    name: FileName
    method: Literal["adaptive_cluster"]
    row: str
    column: str
    y: str
    threshold: Finite
    primary_unit: str
    selected: Text
    primary_units: Positive
    subsample: str | None = None
    subsamples: Annotated[int, Field(ge=2)] | None = None
    rows: Positive | None = None
    columns: Positive | None = None

    @property
    def numeric(self) -> list[str]:
        return [self.row, self.column, self.y]

    @property
    def groups(self) -> list[str]:
        return [self.primary_unit, *([self.subsample] if self.subsample else [])]

    @model_validator(mode="after")
    def _check_split(self) -> Self:
        if (self.subsample is None) == (self.subsamples is None):
            raise ValueError("give either subsample, a column, or subsamples, how many to draw")
        return self


class PanelRegression(Section):
    name: FileName
    method: Literal["panel_regression"]
    unit: str
    y: str
    x: Names
    period: str | None = None
    intercept: bool = True
    population_size: Positive | None = None
    inclusion_probability: str | None = None
    joint_probabilities: Source | None = None
    error_variance: Literal["pooled", "unit"] = "pooled"
    contemporaneous: bool = False

    @property
    def pairs_role(self) -> str:
        """The role of its file of joint probabilities."""
        return f"pairs_{self.name.casefold()}"

    @property
    def numeric(self) -> list[str]:
        return [self.y, *self.x, *([self.inclusion_probability] if self.inclusion_probability else [])]

    @property
    def groups(self) -> list[str]:
        return [self.unit, *([self.period] if self.period else [])]


Analysis = Annotated[RegressionMean | AdaptiveCluster | PanelRegression, Field(discriminator="method")]
