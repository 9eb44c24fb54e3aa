"""Mending the records, unless nothing that bears on that has changed, and putting the final table together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report
from crossfoot.engine.view import View
from crossfoot.errors import DataError, counted
from crossfoot.methods.arrays import BoolArray, FloatArray
from crossfoot.methods.draws import record_keys
from crossfoot.methods.editing.changes import doubt_of, final_column, log_of
from crossfoot.methods.editing.mending import diagnose, mend
from crossfoot.methods.editing.model import Model
from crossfoot.methods.variance.design import build_design
from crossfoot.sql.names import FILE, ID, ROW
from crossfoot.sql.statements import render
from crossfoot.tasks.impute import DISTRIBUTIONS, EDITED, IMPUTATIONS, REVIEW, doubts_of, mending_reads
from crossfoot.tasks.impute.model import model_of, reported
from crossfoot.tasks.impute.results import as_table, records_of
from crossfoot.tasks.impute.summaries import distributions, refuse_unmended, report_on, review_list
from crossfoot.tasks.validate import CORRECTED, RECORDS, level_codes
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_table
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS, distinct_texts, uncomputable

_FINAL = "#final"


def run(context: Context) -> Report:
    spec, reads = context.spec, mending_reads(context.spec)
    tables = [IMPUTATIONS, REVIEW, DISTRIBUTIONS, *map(doubts_of, spec.imputed)]
    report, *others = (context.reuse(table, reads, Report) for table in tables)
    if report and all(others):
        _assemble(context, EDITED.key)
    else:
        final, report = _mend(context)
        for table in tables:
            context.remember(table, reads, report)
        with context.warehouse.borrowing({_FINAL: pa.Table.from_pandas(final, preserve_index=False)}):
            _assemble(context, _FINAL)
    return replace(report, warnings=[*report.warnings, *_newly_broken(context.view)])


def _mend(context: Context) -> tuple[pd.DataFrame, Report]:
    view, spec = context.view, context.spec
    records, ids = reported(view), view.column(RECORDS.id)
    model, responded = model_of(view, records), spec.respondents
    is_in = records_of(view, [], [responded], RECORDS).iloc[:, 0].to_numpy() if responded else np.ones(len(ids), bool)
    context.progress("finding the faults")
    diagnosis = diagnose(model, records, record_keys(ids, spec.seed), _weights(view), is_in, _locked(view, model))
    context.progress(f"mending {counted(len(diagnosis.suspects), 'record')}")
    mended = mend(diagnosis)
    refuse_unmended(context, mended, records)
    context.progress("listing the changes")
    final = pd.DataFrame({name: final_column(mended, records, name) for name in spec.imputed}, copy=False)
    context.write_table(IMPUTATIONS, [log := log_of(mended, records, final, ids)])
    for name in spec.imputed:
        context.write_table(doubts_of(name), [as_table(doubt_of(mended, name))])
    context.write_table(REVIEW, [review_list(view, mended, records, final, is_in)])
    context.write_table(DISTRIBUTIONS, [distributions(view, mended, records, final, is_in)])
    return final, report_on(mended, log, int(is_in.sum()))


def _weights(view: View) -> FloatArray:
    design = view.spec.design
    if design.weight or not design.population_size:
        return build_design(
            records_of(view, filter(None, [design.weight]), (), RECORDS), type="census", weight=design.weight
        ).weights
    records = records_of(view, [*design.population_size, *design.strata, *design.clusters], (), RECORDS)
    return build_design(
        records, **design.model_dump(include={"population_size", "strata", "clusters"}), lonely_psu="certainty"
    ).weights


def _locked(view: View, model: Model) -> BoolArray:
    """A correction always wins."""
    found = view.warehouse.arrow("editing.corrected", table=RECORDS.key, corrected=CORRECTED.key)
    ids = view.column(RECORDS.id)
    is_locked = np.zeros((len(ids), len(model.fields)), dtype=bool)
    for name in pc.unique(found["variable"]).to_pylist():
        own = found["id"].filter(pc.equal(found["variable"], name)).combine_chunks()
        is_locked[:, model.places[name]] = pc.is_in(ids, own).to_numpy()
    return is_locked


def _assemble(context: Context, final: str) -> None:
    """The imputed variables come from the table `final`, and those that follow from them are derived again."""
    spec, view, variables = context.spec, context.view, context.spec.columns.variables
    derived = {name: one for name, one in variables.items() if one.is_derived and spec.imputed_behind([name])}
    kept = [ID, FILE, ROW, *(name for name in variables if name not in (*derived, *spec.imputed))]
    typed = render("editing.typed", table=final, types={name: variables[name].sql_type for name in spec.imputed})
    coded = view.warehouse.coded(RECORDS.key, spec.columns.with_sources(list(derived)))
    source = render("editing.beside", table=RECORDS.key, kept=kept, final=typed, coded=coded)
    for name, variable in derived.items():
        source = render("typing.derive", source=source, column=name, variable=variable)
    try:
        context.warehouse.run("editing.create", table=EDITED.key, source=source)
    except EXPRESSION_ERRORS as error:
        raise uncomputable(list(derived), error) from None
    judged, problems = {"min": None, "max": None, "levels": None, "required": False}, Problems()
    check_table(view, EDITED.key, {name: one.model_copy(update=judged) for name, one in derived.items()}, [], problems)
    problems.refuse_errors(context.folders)
    for name in (name for name, one in derived.items() if one.is_text and not one.declared_levels):
        if set(distinct_texts(view, render("typing.whole", table=EDITED.key), name, name)) - set(
            view.read(level_codes(name))
        ):
            raise DataError(
                f"Imputation gives {name} a level that no reported record has", remedy="Declare its levels."
            )
    context.register_table(EDITED)


def _newly_broken(view: View) -> Iterator[str]:
    """A rule that only warns does not bind the imputed values."""
    for rule in view.spec.rules:
        if rule.severity == "warning" and view.spec.imputed_behind(view.spec.columns.used_by(rule.check)):
            before, after = (view.meeting(f"({rule.check}\n) IS FALSE", table, ()) for table in (RECORDS, EDITED))
            if count := int(np.count_nonzero(after & ~before)):
                yield (
                    f"Imputed values break the rule {rule.name} in {counted(count, 'record')}. "
                    'With severity = "impute", they would have to meet it.'
                )
