"""The stage `ingest`: each file into a raw table of text, untouched, with its name and rows."""

from collections import defaultdict
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np

from crossfoot.engine.handovers import Declared, Document, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.errors import listing
from crossfoot.methods.cells.vocabulary import COVERAGE_INDICATORS
from crossfoot.release.manifest import InputFile
from crossfoot.schemas.households import design_columns
from crossfoot.schemas.sections import File
from crossfoot.schemas.spec import Spec
from crossfoot.sql.names import FILE, NUMBER, ROW
from crossfoot.tasks.ingest import copies

_NAME = "ingest"
RECORD_FILES = ("census", "households")
READING_KEYS = frozenset(File.model_fields) - {"path"}
CONTROLS_LAYOUT = (
    "A controls file has one row for each control: a column for each classifier, named like the variable and left "
    "blank where it does not apply, and the figure in a column named total. crossfoot controls SPEC --by A,B prints "
    "one to fill in. If it has a column for each level of a classifier, name that one in across."
)


NARROW_THE_PATTERN = (
    'Narrow the pattern in columns, as in "r[0-9]*", or "r[1-9]*" to leave out r0. '
    "If they are all replicates, list them by name, or by several patterns."
)


class RawTable(Table):
    """A row for each record of a source's files, with a column of text for each that is read, by its folded name.

    It is a view of Parquet files, which are much quicker to write than a table of text.
    """

    file = Declared(FILE, np.str_)
    row = Declared(ROW, np.int64)
    number = Declared(NUMBER, np.int64)


@dataclass
class Ingested:
    """What was found in a source's files. `columns` has the header's spelling of each folded name.

    `single` lists the columns that some file keeps in single precision, and `copies` the digest of each file's text.
    The `plain` columns hold only visible ASCII characters, so they have nothing to trim.
    """

    files: list[InputFile] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    replicates: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    single: list[str] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)
    plain: list[str] = field(default_factory=list)

    @property
    def records(self) -> int:
        return sum(file.records or 0 for file in self.files)

    @property
    def marks(self) -> dict[str, list[str]]:
        """The files that use each decimal mark."""
        marks = defaultdict(list)
        for file in self.files:
            if mark := (file.detected or {}).get("decimal"):
                marks[str(mark)].append(file.path)
        return dict(marks)

    def point_of(self, path: str) -> str:
        """What stands before the decimals in one of the files."""
        return "," if path in self.marks.get(",", ()) else "."


def raw_table(role: str) -> RawTable:
    """`role` is a key of `Spec.sources`."""
    return RawTable(f"raw_{role}", _NAME)


def ingested(role: str) -> Document[Ingested]:
    return Document(f"about_{role}", _NAME, Ingested)


def controls_across(spec: Spec) -> str | None:
    return spec.calibration.controls.across if spec.calibration and spec.calibration.controls else None


def variables_in(spec: Spec, role: str) -> list[str]:
    """The variables that the census or the households' file must have."""
    if not spec.households:
        return spec.columns.read
    own = [name for name in spec.columns.read if name not in in_either_file(spec)]
    return [name for name in own if (spec.columns.variables[name].unit == "household") == (role == "households")]


def in_either_file(spec: Spec) -> list[str]:
    """With households: the design's columns and others that the spec only names, unless a `unit` places them."""
    loose = {*design_columns(spec), *(name for name in spec.columns.read if name not in spec.variables)}
    names = [name for name in spec.columns.read if name in loose and not spec.columns.variables[name].unit]
    return names if spec.households else []


def optional_columns(spec: Spec, role: str) -> dict[str, bool]:
    """Those that are read if the file has them."""
    variables = {name: spec.columns.variables[name] for name in in_either_file(spec) if role in RECORD_FILES}
    return {variable.column or name: variable.is_numeric for name, variable in variables.items()}


def symbols_in(spec: Spec, role: str) -> dict[str, str]:
    """The sign that may stand beside the numbers of a column."""
    if role == "controls":
        return {"total": "%"} if spec.calibration and spec.calibration.population else {}
    variables = spec.variables if role in (*RECORD_FILES, "reinterview") else {}
    return {variable.column or name: variable.symbol for name, variable in variables.items() if variable.symbol}


def wanted_columns(spec: Spec, role: str) -> dict[str, bool]:
    """The columns that a file must have, each with whether it holds numbers."""
    variables, reinterview = spec.columns.variables, spec.reinterview
    if role == "controls":
        return {} if controls_across(spec) else {"total": True}
    if role == "coverage" and (survey := spec.coverage):
        texts = [*(variables[name].column or name for name in survey.post_strata), *survey.strata, *survey.clusters]
        return dict.fromkeys(texts, False) | dict.fromkeys([*COVERAGE_INDICATORS, *filter(None, [survey.weight])], True)
    if role == "corrections":
        return {"id": False}
    if role.startswith("pairs"):
        return {"id_a": False, "id_b": False, "probability": True}
    wanted = dict.fromkeys(spec.census.id if role != "households" else (), False)
    wanted |= dict.fromkeys(spec.households.id if spec.households and role != "reinterview" else (), False)
    for name in reinterview.variables if role == "reinterview" and reinterview else variables_in(spec, role):
        column = variables[name].column or name
        wanted[column] = wanted.get(column, False) or variables[name].type in ("integer", "number")
    if role == "reinterview" and reinterview:
        wanted |= {column: variables[name].is_numeric for name, column in reinterview.reconciled.items()}
        wanted |= {reinterview.reinterviewer: False} if reinterview.reinterviewer else {}
    return wanted


def source_reads(spec: Spec, role: str) -> Reads:
    source, replicates = spec.sources[role], spec.design.replicates
    paths = spec.paths(source)
    form = source.model_dump(include=set(READING_KEYS)), [spec.name_of(path) for path in paths]
    supplied = [replicates.columns, spec.design.weight] if replicates and role in RECORD_FILES else []
    settings = {
        f"{role} file": [
            form,
            wanted_columns(spec, role),
            supplied,
            optional_columns(spec, role),
            symbols_in(spec, role),
        ]
    }
    catalogs = spec.paths(source.model_copy(update={"path": [source.catalog]})) if source.catalog else []
    return Reads(settings, files=(*paths, *catalogs))


def _reads(now: Situation) -> Reads:
    return sum((source_reads(now.spec, role) for role in now.spec.sources), Reads())


def _reason_to_wait(spec: Spec) -> str:
    """Whoever delivers the files writes the one that `ready` names last. Corrections are the operator's own."""
    if (name := spec.checks.ready) is None:
        return ""
    if not (spec.folder / name).exists():
        return f"{name} is not there"
    paths = (path for role, source in spec.sources.items() if role != "corrections" for path in spec.paths(source))
    newer = [spec.name_of(path) for path in paths if path.stat().st_mtime > (spec.folder / name).stat().st_mtime]
    return f"{name} is older than {listing(newer)}" if newer else ""


def _stored(now: Situation) -> dict[str, dict[str, str]]:
    """The copies that each raw table stands on."""
    found = {role: ingested(role).stored_in(now.warehouse) for role in now.spec.sources}
    return {raw_table(role).key: about.copies for role, about in found.items() if about}


def _reason_to_rerun(now: Situation) -> str:
    lost = [name for own in _stored(now).values() for name in copies.damaged(now.folders, own)]
    return f"the warehouse's copy of {listing(lost)} is missing or damaged" if lost else ""


def _afterwards(now: Situation) -> None:
    stored = _stored(now)
    for table, own in stored.items():
        copies.link(now.warehouse, now.folders, table, own)
    copies.remove_all_but(now.folders, [digest for own in stored.values() for digest in own.values()])


def _warm_up(_: Spec) -> None:
    import_module("pandas")  # which Arrow would load in the middle of the first file


STAGE = Stage(
    _NAME,
    "raw text tables, with file and row",
    f"{__name__}.work",
    _reads,
    reason_to_rerun=_reason_to_rerun,
    reason_to_wait=_reason_to_wait,
    afterwards=_afterwards,
    warm_up=_warm_up,
)
