"""Checking the coverage survey, and estimating the post-strata's totals from it."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.methods.arrays import IntArray
from crossfoot.methods.cells.vocabulary import COVERAGE_INDICATORS, MISSING
from crossfoot.methods.weighting.dual_system import DualSystem, dual_system
from crossfoot.readers.opened import folded
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.validate import COVERAGE, COVERAGE_DEVIATIONS, COVERAGE_RATES, RECORDS, CoverageRates
from crossfoot.tasks.validate.levels import Levels
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.side_files.small_file import read_small_file


def estimate_coverage(
    context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems
) -> DualSystem | None:
    """None if there is no coverage survey, or if any file has a problem."""
    spec, view, settings = context.spec, context.view, context.spec.coverage
    if settings is None:
        return None
    weight = folded(settings.weight) if settings.weight else None
    file = read_small_file(view, "coverage", [*COVERAGE_INDICATORS, *filter(None, [weight])])
    sample = file.numbers.copy()
    for inside, outcome in zip(COVERAGE_INDICATORS[::2], COVERAGE_INDICATORS[1::2], strict=True):
        sample[outcome] = sample[outcome].mask((sample[inside] == 0) & file.texts[outcome].isna(), 0)
        for name in (inside, outcome):
            file.report(problems, ~sample[name].isin([0, 1]), name, "is not 0 or 1")
        file.report(problems, sample[outcome] > sample[inside], outcome, f"is 1 where {inside} is 0")
    if weight:
        file.report(problems, ~sample[weight].between(0, np.inf, "left"), weight, "is not a number of zero or more")
    design = {
        key: [f"{folded(name)} " for name in names]
        for key, names in (("strata", settings.strata), ("clusters", settings.clusters))
    }
    for name in [*design["strata"], *design["clusters"]]:  # the space keeps it apart from a post-stratum of its name
        sample[name] = file.texts[name[:-1]]
        file.report(problems, sample[name].isna(), name[:-1], "is missing")
    for name in settings.post_strata:
        variable, levels = spec.columns.variables[name], Levels(labels[name])
        column, named = folded(variable.column or name), view.read(ingested("coverage")).value_labels
        found = {
            text: MISSING
            if levels.is_missing(text, variable.missing)
            else labels[name].get(levels.code(text) or levels.code(named[column].get(text)) or "")
            for text in file.texts[column].dropna().unique()
        }
        sample[name] = file.texts[column].map(found).astype("str").mask(file.texts[column].isna(), MISSING)
        file.report(problems, sample[name].isna(), column, "is not one of the census's levels")
    if problems.errors:
        return None
    records = context.warehouse.arrow(
        "checks.cell_counts", table=RECORDS.key, columns=settings.post_strata, weight=spec.design.weight
    ).to_pandas()
    counts = records.pop(records.columns[-1])
    records = records.assign(**{name: records[name].map(labels[name]) for name in settings.post_strata})
    return dual_system(records, sample, post_strata=settings.post_strata, weight=weight, counts=counts, **design)


def write_coverage(context: Context, estimated: DualSystem, places: IntArray) -> None:
    """`places` say where its post-strata stand among the stored controls."""
    errors, entries = estimated.errors, estimated.errors.deviations.tocoo()
    context.write_table(COVERAGE, [as_arrow(estimated.table)])
    columns = {"replicate": entries.row.astype(np.int64), "control": places[entries.col], "deviation": entries.data}
    context.write_table(COVERAGE_DEVIATIONS, [pa.table(columns)])
    context.write_document(COVERAGE_RATES, CoverageRates(places.tolist(), errors.correct.tolist(), errors.freedom))
