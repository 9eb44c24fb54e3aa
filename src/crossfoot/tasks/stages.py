"""Each stage, declared once. The flow, `plan` and `--no-prefect` all follow from this list.

A stage's work is the function `run` in the module of its name, imported only if it has to run.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from crossfoot.errors import SpecError, suggestion
from crossfoot.methods.vocabulary import ancestors
from crossfoot.schemas.analyses import PanelRegression
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.fingerprints import Reads
from crossfoot.tasks.folders import Folders, checksums, read_manifest

REPLICATE, RECONCILED = "#replicate:", "#reconciled:"
BY_NUMBER = (
    "go by the record's number, so they pass to other records if rows are added or removed. Give [census] an id."
)


@dataclass(frozen=True)
class Situation:
    """What a declaration may look at."""

    spec: Spec
    warehouse: Warehouse
    folders: Folders


@dataclass(frozen=True)
class Stage:
    """`lost` gives a reason to run even though nothing that the stage reads has changed."""

    name: str
    writes: str
    reads: Callable[[Situation], Reads]
    applies: Callable[[Spec], object] = lambda _: True
    lost: Callable[[Situation], str] = lambda _: ""


def cells_table(name: str) -> str:
    """The warehouse's name for a table's cells. DuckDB ignores letter case, so we must too."""
    return f"cells_{name.casefold()}"


def wanted_columns(spec: Spec, role: str) -> dict[str, bool]:
    """The columns that a file must have, each with whether it holds numbers."""
    variables, reinterview = spec.columns.variables, spec.reinterview
    if role == "controls":
        return {"total": True}
    if role == "corrections":
        return {"id": False}
    if role.startswith("pairs"):
        return {"id_a": False, "id_b": False, "probability": True}
    names = reinterview.variables if role == "reinterview" and reinterview else list(variables)
    wanted = dict.fromkeys(spec.census.id, False)
    for name in (name for name in names if not variables[name].is_derived):
        column = variables[name].column or name
        wanted[column] = wanted.get(column, False) or variables[name].is_numeric
    if role == "reinterview" and reinterview:
        wanted |= {column: variables[name].is_numeric for name, column in reinterview.reconciled.items()}
        wanted |= {reinterview.reinterviewer: False} if reinterview.reinterviewer else {}
    return wanted


def source_reads(spec: Spec, role: str) -> Reads:
    source, replicates = spec.sources[role], spec.design.replicates
    paths = spec.paths(source)
    form = source.model_dump(include=set(_FILE_KEYS)), [spec.name_of(path) for path in paths]
    supplied = replicates.columns if replicates and role == "census" else []
    settings = {f"{role} file": [form, wanted_columns(spec, role), supplied]}
    catalogs = spec.paths(source.model_copy(update={"path": [source.catalog]})) if source.catalog else []
    return Reads(settings, files=(*paths, *catalogs))


_FILE_KEYS = ("encoding", "delimiter", "decimal", "header_row", "last_row", "sheet", "positions", "catalog")


def _columns(spec: Spec, names: Iterable[str], *, labelled: bool = False, table: str = "units") -> Reads:
    """Some variables. The labels count only for a stage whose results show them."""
    names, categories = list(names), set(spec.columns.categories)
    kinds = ("levels", "labels") if labelled else ("levels",)
    documents = [f"{kind}.{name}" for name in names if name in categories for kind in kinds]
    return Reads(contents=(*(f"{table}.{name}" for name in names), *documents))


def condition_columns(spec: Spec, condition: str | None) -> tuple[str, ...]:
    return spec.columns.expressions[condition].columns if condition else ()


def weighting_columns(spec: Spec, warehouse: Warehouse) -> list[str]:
    """The variables behind the design, the nonresponse classes and the controls."""
    design = spec.design
    names = [*([design.weight] if design.weight else []), *design.strata, *design.clusters, *design.population_size]
    names += [*design.same_weight, *(spec.nonresponse.classes if spec.nonresponse else ())]
    controlled = (warehouse.document("controlled") or []) if spec.calibration else []
    return list(dict.fromkeys([*names, *(name for name in controlled if name in spec.columns.variables)]))


def _weighting(now: Situation) -> Reads:
    spec = now.spec
    responded = condition_columns(spec, spec.nonresponse.responded if spec.nonresponse else None)
    settings = {
        "design": [spec.design.model_dump(exclude={"joint_probabilities", "replicates"}), spec.design.is_census],
        "nonresponse": spec.nonresponse,
        "calibration": spec.calibration and spec.calibration.model_dump(exclude={"controls"}),
    }
    columns = _columns(spec, [*weighting_columns(spec, now.warehouse), *responded])
    return Reads(settings, ("units.#id", "controls", "controlled", "pairs")) + columns


def _ingest(now: Situation) -> Reads:
    return sum((source_reads(now.spec, role) for role in now.spec.sources), Reads())


def _validate(now: Situation) -> Reads:
    spec = now.spec
    settings = {
        "variables": {
            name: value.model_dump(exclude={"label", "decimals"}) for name, value in spec.columns.variables.items()
        },
        "design columns": sorted(spec.columns.keys),
        "id": spec.census.id,
        "rules": spec.rules,
        "conditions": {
            text: found.comparisons for text, found in spec.columns.expressions.items() if found.comparisons
        },
        "reinterview": spec.reinterview
        and spec.reinterview.model_dump(include={"variables", "reinterviewer", "reconciled"}),
        "strata": spec.design.strata,
    }
    return Reads(settings, tuple(f"{kind}_{role}" for role in spec.sources for kind in ("raw", "about")))


def _calibrate(now: Situation) -> Reads:
    replicates = now.spec.design.replicates
    supplied = sorted(key for key in now.warehouse.contents if key.startswith(f"units.{REPLICATE}"))
    settings = {"replicates": replicates and replicates.model_dump(exclude={"export"})}
    return _weighting(now) + Reads(settings | ({"seed": now.spec.seed} if replicates else {}), tuple(supplied))


def _round(now: Situation) -> Reads:
    spec, earlier = now.spec, now.spec.integer_weights.revise_from
    previous = (now.folders.release(earlier) / "internal" / "weights.parquet",) if earlier else ()
    if previous and not previous[0].exists():
        raise SpecError(
            f"integer_weights: revise_from names release {earlier}, which is not in {now.folders.releases}",
            remedy="Name an earlier release in the same --out folder, or leave revise_from out.",
        )
    return _weighting(now) + Reads(
        {"integer_weights": spec.integer_weights, "seed": spec.seed, "id": bool(spec.census.id)}, ("weights",), previous
    )


def reinterview_columns(spec: Spec) -> list[str]:
    """The census's variables that a reinterview is read against."""
    asked = spec.reinterview
    if asked is None:
        return []
    return [*asked.variables, *asked.strata, *asked.clusters, *([asked.enumerator] if asked.enumerator else [])]


def _reinterview(spec: Spec, names: Iterable[str]) -> Reads:
    """The reinterview, as far as it bears on these variables."""
    if spec.reinterview is None:
        return Reads()
    asked = sorted(spec.reasked(names))
    design = reinterview_columns(spec)[len(spec.reinterview.variables) :]
    settings = {"reinterview": spec.reinterview.model_dump(exclude={"path", *_FILE_KEYS})}
    settings |= {f"sources of {name}": {"re-asked": sorted(spec.reasked([name]))} for name in names}
    second = _columns(spec, [*names, *asked, "#id", "#reinterviewer"], labelled=True, table="reinterviews")
    return Reads(settings) + _columns(spec, [*asked, *design], labelled=True) + second


def _measure(now: Situation) -> Reads:
    asked = now.spec.reinterview.variables if now.spec.reinterview else []
    return _weighting(now) + _reinterview(now.spec, asked) + Reads(contents=("weights", "reinterviews"))


def table_columns(spec: Spec, table: Table) -> list[str]:
    numeric = [name for statistic in table.parsed for name in statistic.variables]
    return list(dict.fromkeys([*table.by, *numeric, *condition_columns(spec, table.where)]))


def table_reads(now: Situation, table: Table) -> Reads:
    spec, names = now.spec, table_columns(now.spec, table)
    settings = {
        f"table {table.name}": [
            table.by,
            table.where,
            table.statistics,
            {name: spec.columns.variables[name].decimals for name in names},
        ],
        "within": spec.within,
        "quality": spec.quality,
        "supplied replicates": bool(spec.design.replicates and spec.design.replicates.columns),
        "integer_weights": spec.integer_weights.method,
    }
    weights = Reads(settings, ("weights", "integer_weights", "replicates", "replicate_scales"))
    controlled = weighting_columns(spec, now.warehouse)
    return _weighting(now) + weights + _columns(spec, names, labelled=True) + _reinterview(spec, [*names, *controlled])


def _tabulate(now: Situation) -> Reads:
    tables = sum((table_reads(now, table) for table in now.spec.tables), Reads())
    return tables + Reads({"disclosure": now.spec.disclosure is None})


def _analyse(now: Situation) -> Reads:
    spec = now.spec
    names = [name for analysis in spec.analyses for name in (*analysis.numeric, *analysis.groups)]
    pairs = [analysis.pairs_role for analysis in spec.analyses if isinstance(analysis, PanelRegression)]
    settings = {"analyses": spec.analyses, "seed": spec.seed, "quality": spec.quality, "design": spec.design}
    design = [*([spec.design.weight] if spec.design.weight else []), *spec.design.population_size]
    return Reads(settings | {"id": spec.census.id}, ("units.#id", *pairs)) + _columns(
        spec, [*names, *design], labelled=True
    )


def _cells(spec: Spec) -> Reads:
    parents = [f"parents.{name}" for name in spec.within]
    return Reads({"within": spec.within}, (*(cells_table(table.name) for table in spec.tables), *parents))


def _protect(now: Situation) -> Reads:
    spec = now.spec
    names = [name for table in spec.tables for name in table_columns(spec, table)]
    names += [parent for name in names for parent in ancestors(name, spec.within)]
    names += spec.disclosure.contributor if spec.disclosure else []
    settings = {
        "disclosure": spec.disclosure,
        "tables": [[table.name, table.by, table.where, table.statistics] for table in spec.tables],
        "expressions": {name: sorted(spec.columns.roots([name])) for name in names},
        "decimals": {name: spec.columns.variables[name].decimals for name in names},
    }
    return Reads(settings, ("weights", "integer_weights")) + _cells(spec) + _columns(spec, names, labelled=True)


def _audit(now: Situation) -> Reads:
    spec = now.spec
    results = [
        *("weights", "integer_weights", "revised_from", "replicates", "replicate_scales"),
        *("control_places", "control_fit", "integer_fit", "corrections", "suppressed", "assessed", "exposure"),
        *("reinterview_measures", "measurement_variance", "analyses"),
    ]
    sources = tuple(f"about_{role}" for role in spec.sources)
    labelled = _columns(spec, weighting_columns(spec, now.warehouse), labelled=True)
    return _weighting(now) + _cells(spec) + labelled + Reads({"settings": spec.settings()}, (*results, *sources))


def _publish(_: Situation) -> Reads:
    return Reads(contents=("audited",))


def is_published(folders: Folders, audited: Mapping[str, object]) -> bool:
    """Whether the latest release is the one that was audited."""
    latest = folders.latest()
    return latest is not None and read_manifest(latest)["content"] == audited["content"]


def _draft_lost(now: Situation) -> str:
    audited = now.warehouse.document("audited")
    intact = is_published(now.folders, audited) or checksums(now.folders.draft) == audited["outputs"]
    return "" if intact else "the audited files are gone"


def _unpublished(now: Situation) -> str:
    return (
        "" if is_published(now.folders, now.warehouse.document("audited")) else "the latest release is a different one"
    )


STAGES = (
    Stage("ingest", "raw text tables, with file and row", _ingest),
    Stage("validate", "typed tables that passed pandera and the rules", _validate),
    Stage("calibrate", "calibrated weights and replicates", _calibrate),
    Stage("round", "integer weights", _round),
    Stage("measure", "measurement variance and reinterview measures", _measure, lambda spec: spec.reinterview),
    Stage("tabulate", "cells with estimates and variances", _tabulate, lambda spec: spec.tables),
    Stage("analyse", "the analyses", _analyse, lambda spec: spec.analyses),
    Stage("protect", "the suppression pattern", _protect, lambda spec: spec.disclosure and spec.tables),
    Stage("audit", "the release's files, and a verdict on them", _audit, lost=_draft_lost),
    Stage("publish", "the release folder", _publish, lost=_unpublished),
)


def position(name: str) -> int:
    names = [stage.name for stage in STAGES]
    if name not in names:
        raise SpecError(
            f'"{name}" is not a stage.{suggestion(name, names)}', remedy=f"The stages are {', '.join(names)}."
        )
    return names.index(name)
