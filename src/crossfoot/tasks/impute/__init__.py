"""The stage `impute`: the validated records with their faults mended and their gaps filled."""

from collections.abc import Iterable

import numpy as np

from crossfoot.engine.handovers import Declared, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.schemas.sections import Rule
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.validate import CORRECTED, RECORDS, Records, level_codes, level_labels, level_parents

_NAME = "impute"
RULES_TITLE, METHODS_TITLE, DONORS_TITLE = "Rules broken", "Imputed values", "Use of donors"


class Doubts(Table):
    """One variable's `Doubt`. An array with several rows has a column for each, which ends in its number."""

    rows = Declared("rows", np.int64)
    is_changed = Declared("is_changed", np.bool_)
    donors = Declared("donors", np.int64)


EDITED = Records("edited", _NAME)
# Each has the columns of the release's file.
IMPUTATIONS, REVIEW, DISTRIBUTIONS = (Table(key, _NAME) for key in ("imputations", "review", "distributions"))


def doubts_of(variable: str) -> Doubts:
    """DuckDB ignores letter case, so we must too."""
    return Doubts(f"doubts_{variable.casefold()}", _NAME)


def final_records(spec: Spec) -> Records:
    return EDITED if spec.imputation else RECORDS


def variable_reads(spec: Spec, names: Iterable[str], *, labelled: bool = False, table: Records | None = None) -> Reads:
    """Some final variables, for a later stage. Labels are a reason to run only if its results show them."""
    names, table = list(names), table or final_records(spec)
    categories = [name for name in names if name in spec.columns.categories]
    labels = tuple(map(level_labels, categories))
    handovers = (*map(table.variable, names), *map(level_codes, categories), *(labels if labelled else ()))
    return Reads(handovers=handovers, for_messages=labels)


def doubt_reads(spec: Spec, names: Iterable[str]) -> Reads:
    """All that it takes to work out the other versions of these variables."""
    names = [name for name in names if spec.imputed_behind([name])]
    sources = spec.columns.with_sources(names)
    settings = {f"definition of {name}": spec.columns.variables[name].model_dump(exclude={"label"}) for name in sources}
    doubts = Reads(settings, tuple(map(doubts_of, spec.imputed_behind(names))))
    return doubts + variable_reads(spec, sources, labelled=True)


def binding_rules(spec: Spec) -> list[Rule]:
    """Those that an imputed value has to meet."""
    hard = [rule for rule in spec.rules if rule.severity != "warning"]
    return [rule for rule in hard if spec.imputed_behind(spec.columns.used_by(rule.check))]


def mending_columns(spec: Spec) -> list[str]:
    """The variables that are imputed, share a rule or a limit with those, or say who gives to whom."""
    names = [*spec.imputed, *(name for block in spec.imputation for name in block.block.helpers)]
    names += [name for rule in binding_rules(spec) for name in spec.columns.used_by(rule.check)]
    names += [group.reference for group in spec.editing.thousands if group.reference]
    for name, variable in spec.variables.items():
        if (
            spec.imputed_behind([name])
            and (variable.min, variable.max, variable.levels, variable.within) != (None,) * 4
        ):
            names += [name, *filter(None, [variable.within])]
    return spec.columns.with_sources(names)


def reviewed(spec: Spec) -> list[str]:
    """The imputed numbers that the tables rest on, or all of them if the tables rest on none."""
    numbers = [name for name in spec.imputed if spec.columns.variables[name].type in ("integer", "number")]
    tabulated = spec.columns.roots(name for table in spec.pieces for name in spec.table_columns(table))
    return [name for name in numbers if name in tabulated] or numbers


def mending_reads(spec: Spec) -> Reads:
    """If none of these has changed, neither has any imputation."""
    names, design = mending_columns(spec), spec.design
    weighting = [design.weight] if design.weight else [*design.population_size, *design.strata, *design.clusters]
    weighting += spec.columns.used_by(spec.respondents)
    settings = {
        "imputation": spec.imputation,
        "editing": spec.editing,
        "rules": binding_rules(spec),
        "variables": {name: spec.columns.variables[name].model_dump(exclude={"label"}) for name in names},
        "design": [design.weight, design.population_size, design.strata, design.clusters],
        "responded": spec.respondents,
        "seed": spec.seed,
        "tabulated numbers": reviewed(spec),
    }
    nesting = Reads(settings, (RECORDS.id, CORRECTED, *(level_parents(name) for name in names if name in spec.within)))
    return nesting + variable_reads(spec, [*names, *weighting], labelled=True, table=RECORDS)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    derived = {
        name: one.model_dump(exclude={"label", "decimals"})
        for name, one in spec.columns.variables.items()
        if one.is_derived
    }
    settings = {"derived variables": derived, "warning rules": [r for r in spec.rules if r.severity == "warning"]}
    return mending_reads(spec) + Reads(settings, (RECORDS, *map(level_codes, spec.columns.categories)))


STAGE = Stage(
    _NAME,
    "records that pass the rules, with their gaps filled",
    f"{__name__}.work",
    _reads,
    lambda spec: spec.imputation,
)
