"""The stage `validate`: raw tables and corrections into typed tables that passed pandera and the rules."""

from dataclasses import dataclass

import numpy as np

from crossfoot.engine.handovers import Column, Declared, Document, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.schemas.households import design_columns
from crossfoot.sql.names import FILE, ID, ROW
from crossfoot.tasks.ingest import READING_KEYS, controls_across, ingested, raw_table
from crossfoot.tasks.validate.problems import Problem, write_problems

_NAME = "validate"


class Records(Table):
    """A row for each record, in order of id, with a column for each variable. A category holds codes."""

    id = Declared(ID, np.str_)
    file = Declared(FILE, np.str_)
    row = Declared(ROW, np.int64)

    def variable(self, name: str) -> Column[np.generic]:
        """Numbers or text, as the spec declares it."""
        return self.column(name, np.object_)


class CensusRecords(Records):
    def replicate(self, header: str) -> Column[np.float64]:
        """A supplied replicate weight, by the file's name for it."""
        return self.column(f"#replicate:{header}", np.float64)


class Reinterviews(Records):
    """Each reinterviewed record as it would stand with its second answers."""

    reinterviewer = Declared("#reinterviewer", np.str_, is_optional=True)

    def reconciled(self, name: str) -> Column[np.generic]:
        return self.column(f"#reconciled:{name}", np.object_)


class ControlTotals(Table):
    """A row for each control, with a column of codes for each classifier. Sorted, so the file's order cannot matter."""

    variable = Declared("variable", np.str_)
    total = Declared("total", np.float64)
    tolerance = Declared("tolerance", np.float64)
    se = Declared("se", np.float64)


class ControlPlaces(Table):
    """Where each control was written, and its position among all the files' rows."""

    file = Declared(FILE, np.str_)
    row = Declared(ROW, np.int64)
    position = Declared("position", np.int64)


class CoverageDeviations(Table):
    """A row for each replicate of the coverage survey in each control that it gives, as `Coverage` has them."""

    replicate = Declared("replicate", np.int64)
    control = Declared("control", np.int64)
    deviation = Declared("deviation", np.float64)


@dataclass(frozen=True)
class CoverageRates:
    """The share that was correctly enumerated, for each of the controls that the coverage survey gives."""

    controls: list[int]
    correct: list[float]
    freedom: float


class Corrected(Table):
    """A row for each corrected value of a variable that may be imputed."""

    file = Declared(FILE, np.str_)
    row = Declared(ROW, np.int64)
    variable = Declared("variable", np.str_)


class JointProbabilities(Table):
    id_a = Declared("id_a", np.str_)
    id_b = Declared("id_b", np.str_)
    probability = Declared("probability", np.float64)


RECORDS = CensusRecords("units", _NAME)
REINTERVIEWS = Reinterviews("reinterviews", _NAME)
CONTROLS = ControlTotals("controls", _NAME)
CONTROL_PLACES = ControlPlaces("control_places", _NAME)
COVERAGE = Table("coverage", _NAME)  # the frame of `methods.dual_system`
COVERAGE_DEVIATIONS = CoverageDeviations("coverage_deviations", _NAME)
COVERAGE_RATES = Document("coverage_rates", _NAME, CoverageRates)
CORRECTIONS = Table("corrections", _NAME)
CORRECTED = Corrected("corrected", _NAME)
# The variables that the controls use.
CONTROLLED = Document("controlled", _NAME, list[str])
# The file's names for the supplied replicates, in the order of their numbers, which is that of a `scale` list.
REPLICATE_NAMES = Document("replicate_names", _NAME, list[str])
# How many of the census's records the corrections drop.
DROPPED = Document("dropped", _NAME, int)
# How many its `where` leaves out.
OUTSIDE = Document("outside", _NAME, int)
# The problems that did not stop the run.
WARNED = Document("warned", _NAME, list[Problem])


def level_codes(category: str) -> Document[list[str]]:
    """In table order."""
    return Document(f"levels.{category}", _NAME, list[str])


def level_labels(category: str) -> Document[list[str]]:
    return Document(f"labels.{category}", _NAME, list[str])


def level_parents(category: str) -> Document[dict[str, str]]:
    """For a nested category, the parent of each level, both by label."""
    return Document(f"parents.{category}", _NAME, dict[str, str])


def joint_probabilities(role: str) -> JointProbabilities:
    return JointProbabilities(role, _NAME)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    settings = {
        "variables": {
            name: value.model_dump(exclude={"label", "decimals"}) for name, value in spec.columns.variables.items()
        },
        "design columns": sorted(spec.columns.keys),
        "id": [spec.census.id, spec.households and spec.households.id],
        "where": spec.census.where,
        "columns of whole households": spec.households and design_columns(spec),
        "controls": spec.calibration and [spec.calibration.population, controls_across(spec)],
        "rules": spec.rules,
        "imputed variables": sorted(spec.imputed),
        "conditions": {
            text: found.comparisons for text, found in spec.columns.expressions.items() if found.comparisons
        },
        "reinterview": spec.reinterview
        and spec.reinterview.model_dump(include={"variables", "reinterviewer", "reconciled"}),
        "strata": spec.design.strata,
        "weight": spec.design.weight,
        "coverage": spec.coverage and [spec.coverage.model_dump(exclude={"path", *READING_KEYS}), spec.design.weight],
        "last_row": spec.census.last_row,
        "responded": spec.respondents,
    }
    return Reads(settings, tuple(of(role) for role in spec.sources for of in (raw_table, ingested)))


def _list_warnings(now: Situation) -> None:
    write_problems(now.folders, WARNED.stored_in(now.warehouse) or [])


STAGE = Stage(
    _NAME, "typed tables that passed pandera and the rules", f"{__name__}.work", _reads, afterwards=_list_warnings
)
