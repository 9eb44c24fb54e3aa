"""The whole spec: its sections, and what follows from them together."""

import glob
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError, model_validator
from pydantic_core import ErrorDetails

from crossfoot.errors import DataError, SpecError, suggestion
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.schemas.analyses import Analysis, PanelRegression
from crossfoot.schemas.columns import Columns, resolve_columns
from crossfoot.schemas.editing import EditingSettings, ImputationSettings
from crossfoot.schemas.pieces import HOUSEHOLD, filter_of, pieces_of
from crossfoot.schemas.releasing import Checks, OwnExpectation, ReleaseSettings
from crossfoot.schemas.sections import (
    CalibrationSettings,
    Census,
    CoverageSettings,
    DesignSettings,
    Disclosure,
    File,
    FileName,
    Households,
    IntegerWeightSettings,
    NonresponseSettings,
    Quality,
    ReinterviewSettings,
    Rule,
    Section,
    Source,
    Table,
)
from crossfoot.schemas.variables import Variable


class Spec(Section):
    name: FileName
    title: str | None = None
    seed: int = 0
    corrections: Source | None = None
    census: Census
    households: Households | None = None
    variables: dict[str, Variable]
    rules: list[Rule] = []
    editing: EditingSettings = EditingSettings()
    imputation: list[ImputationSettings] = []
    design: DesignSettings = DesignSettings()
    nonresponse: NonresponseSettings | None = None
    calibration: CalibrationSettings | None = None
    coverage: CoverageSettings | None = None
    integer_weights: IntegerWeightSettings = IntegerWeightSettings()
    reinterview: ReinterviewSettings | None = None
    disclosure: Disclosure | None = None
    quality: Quality = Quality()
    tables: list[Table] = []
    analyses: list[Analysis] = []
    checks: Checks = Checks()
    expectations: list[OwnExpectation] = []
    release: ReleaseSettings = ReleaseSettings()
    _folder: Path = PrivateAttr(default_factory=Path)

    @model_validator(mode="before")
    @classmethod
    def _calibrate_to_coverage(cls, given: Any) -> Any:
        return {"calibration": {}, **given} if isinstance(given, dict) and given.get("coverage") else given

    @model_validator(mode="after")
    def _check_controls(self) -> Self:
        if self.calibration and not (self.calibration.controls or self.coverage):
            raise ValueError('calibration: "controls" is required')
        if self.calibration and self.calibration.population and not self.calibration.controls:
            raise ValueError('calibration: population goes with "controls"')
        if self.coverage and self.design.scale_to:
            raise ValueError("design: scale_to does not go with [coverage], which estimates the population itself")
        if self.coverage and not self.design.is_census:
            raise ValueError(
                'coverage: a coverage survey measures a census. If this is one, set type = "census" in [design]'
            )
        return self

    @model_validator(mode="after")
    def _share_weights_in_households(self) -> Self:
        """The household is also the default cluster and contributor."""
        design, own = self.design, vars(self)
        if self.households:
            if design.same_weight not in ([], [HOUSEHOLD]) or design.joint_probabilities:
                raise ValueError("design: same_weight and joint_probabilities do not go with [households]")
            clusters = design.clusters or [HOUSEHOLD] * (not design.is_census)
            own["design"] = design.model_copy(update={"same_weight": [HOUSEHOLD], "clusters": clusters})
            if self.disclosure and not self.disclosure.contributor:
                own["disclosure"] = self.disclosure.model_copy(update={"contributor": [HOUSEHOLD]})
        return self

    @property
    def unit_column(self) -> str:
        """With households: the category that is "household" at each one's first member, and missing at the others."""
        return "unit" + "_" * ("unit" in map(str.casefold, self.variables))

    def filter_of(self, table: Table) -> str | None:
        return filter_of(self, table)

    def pieces_of(self, table: Table) -> list[Table]:
        return pieces_of(self, table)

    @cached_property
    def pieces(self) -> list[Table]:
        """The tables as the methods make them. Most are one piece, of the same name."""
        return [piece for table in self.tables for piece in self.pieces_of(table)]

    def select_all(self, table: Table) -> list[str]:
        """The classifiers in which a record can have several levels."""
        return [name for name in table.by if name in self.variables and self.variables[name].type == "multiple"]

    @property
    def respondents(self) -> str | None:
        """The condition that a record must meet to keep its weight."""
        return self.nonresponse.counted if self.nonresponse else None

    @property
    def folder(self) -> Path:
        """What the spec's paths are relative to."""
        return self._folder

    @cached_property
    def columns(self) -> Columns:
        return resolve_columns(self)

    @property
    def sources(self) -> dict[str, File]:
        """Every file that the spec names, by its role."""
        roles: dict[str, File | None] = {
            "census": self.census,
            "households": self.households,
            "reinterview": self.reinterview,
            "controls": self.calibration.controls if self.calibration else None,
            "coverage": self.coverage,
            "corrections": self.corrections,
            "pairs": self.design.joint_probabilities,
        }
        panels = [analysis for analysis in self.analyses if isinstance(analysis, PanelRegression)]
        roles |= {panel.pairs_role: panel.joint_probabilities for panel in panels}
        return {role: source for role, source in roles.items() if source}

    @property
    def within(self) -> dict[str, str]:
        return {name: variable.within for name, variable in self.variables.items() if variable.within}

    @property
    def weight_bounds(self) -> tuple[float, float] | None:
        """A respondent to a census stands at least for itself, unless a coverage survey can show an overcount."""
        if self.calibration and self.calibration.weight_bounds:
            return self.calibration.weight_bounds[0], self.calibration.weight_bounds[1]
        return (1.0, math.inf) if self.calibration and self.design.is_census and not self.coverage else None

    @property
    def imputed(self) -> list[str]:
        """The variables that may be changed."""
        return list(dict.fromkeys(name for block in self.imputation for name in block.variables))

    def imputed_behind(self, names: Iterable[str]) -> list[str]:
        """Those of them that can change these."""
        roots = self.columns.roots(names)
        return [name for name in self.imputed if name in roots]

    def reasked(self, names: Iterable[str]) -> set[str]:
        """The re-asked variables that can change these. A record that changes county may change region."""
        roots, asked = self.columns.roots(names), self.reinterview.variables if self.reinterview else []
        return {name for name in asked if roots.intersection([name, *ancestors(name, self.within)])}

    def table_columns(self, table: Table) -> list[str]:
        """Of one of the `pieces`."""
        numeric = [name for statistic in table.parsed for name in statistic.variables]
        return list(dict.fromkeys([*table.by, *numeric, *self.columns.used_by(table.where)]))

    def label(self, name: str) -> str:
        return (name in self.variables and self.variables[name].label) or name

    def paths(self, source: File) -> list[Path]:
        """The files behind a source: in the order listed, and by name within a pattern."""
        found: list[Path] = []
        for pattern in source.path:
            path = self.folder / pattern
            names = [pattern] if path.is_file() else sorted(glob.glob(pattern, root_dir=self.folder, recursive=True))
            matches = [self.folder / name for name in names if not Path(name).name.startswith("~$")]
            if not (matches := [match for match in matches if match.is_file()]):
                beside = (
                    [other.name for other in path.parent.iterdir() if other.is_file()] if path.parent.is_dir() else []
                )
                raise DataError(
                    f'There is no file "{pattern}".{suggestion(path.name, beside)}',
                    remedy=f"Paths are relative to the spec's folder, {self.folder}.",
                )
            found += matches
        if len({path.resolve() for path in found}) < len(found):
            raise SpecError(f"path = {source.path} names one file twice")
        return found

    def name_of(self, path: Path) -> str:
        """A file as the spec would write it."""
        return (path.relative_to(self.folder) if path.is_relative_to(self.folder) else path).as_posix()

    def settings(self) -> dict[str, Any]:
        """The spec as plain data that `Spec.model_validate` reads back, without the keys left at their default."""
        return self.model_dump(exclude_defaults=True)

    def substance(self) -> dict[str, Any]:
        """The settings that make a release what it is: not how its files were saved, nor what it had to pass."""

        def without_files(part: Any, key: str = "") -> Any:
            if key == "variables" and isinstance(part, dict):
                return {name: entry | {"column": None, "missing": None} for name, entry in part.items()}
            if not isinstance(part, dict):
                return list(map(without_files, part)) if isinstance(part, list) else part
            form = File.model_fields if "path" in part else ()
            return {name: without_files(value, name) for name, value in part.items() if name not in form}

        settings = self.model_dump(exclude_defaults=True, exclude={"checks", "expectations", "release"})
        exchange = self.release.model_dump(exclude_defaults=True, include={"formats", "agency", "period"})
        return dict(without_files(settings)) | exchange


def load_spec(path: Path) -> Spec:
    """Read and check a survey.toml. Every fault that can be seen without the data is found here."""
    path = path / "survey.toml" if path.is_dir() else path
    try:
        settings = tomllib.loads(_text_of(path))
    except tomllib.TOMLDecodeError as error:
        raise SpecError(
            f"{path.name} is not valid TOML: {error}",
            remedy="Text needs straight quotes around it, and a path needs / or single quotes, not \\.",
        ) from None
    try:
        spec = Spec.model_validate(settings)
        spec._folder = path.resolve().parent
        spec.columns  # noqa: B018
        _refuse_devices(spec)
    except ValidationError as error:
        raise SpecError(f"{path.name} needs correcting", [explain(e, settings) for e in error.errors()]) from None
    except SpecError as error:
        raise SpecError(f"{path.name} needs correcting", [error.problem, *error.details], error.remedy) from None
    return spec


def _refuse_devices(spec: Spec) -> None:
    """Not part of the model, which must still read the manifests of releases that have such names."""
    for name in [*(table.name for table in spec.tables), *(analysis.name for analysis in spec.analyses)]:
        if re.match(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)", name, re.IGNORECASE):
            raise SpecError(
                f'"{name}" cannot name a file on Windows', remedy="Give the table or analysis another name."
            )


def _text_of(path: Path) -> str:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise SpecError(
            f"Cannot read the spec {path}: {error.strerror}", remedy="crossfoot init FILE drafts one from a data file."
        ) from None
    except UnicodeDecodeError:
        raise SpecError(f"{path.name} is not UTF-8 text", remedy="Save the spec as UTF-8.") from None
    if "\\u0000" in text:
        raise SpecError(f"{path.name} holds a null character")
    return unicodedata.normalize("NFC", re.sub("\r\n?", "\n", text))


def explain(error: ErrorDetails, settings: Any) -> str:
    """One of pydantic's errors, with its place as the spec would name it."""
    place = ""
    for step in error["loc"]:
        if isinstance(settings, dict) and step in settings:
            place, settings = f"{place}.{step}".lstrip("."), settings[step]
        elif isinstance(settings, list) and isinstance(step, int):
            settings = settings[step]
            place += f'["{settings["name"]}"]' if isinstance(settings, dict) and "name" in settings else f"[{step + 1}]"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "missing":
        message = f'"{error["loc"][-1]}" is required'
    elif error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        message = "should be a [section] or a { key = value } table"
    elif error["type"] == "list_type" and place in ("tables", "rules", "analyses", "expectations", "imputation"):
        message = f"needs double brackets: [[{place}]]"
    elif error["type"].startswith("union_tag"):
        message = 'method should be "regression_mean", "adaptive_cluster" or "panel_regression"'
    return f"{place}: {message}" if place else message
