"""Rounding the weights, afresh or from an earlier release's."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.report import Report, Row
from crossfoot.engine.view import View
from crossfoot.errors import ReleaseError, SpecError, counted
from crossfoot.methods.arrays import FloatArray, IntArray, sums
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.groups import groups_of
from crossfoot.methods.rounding.integer_weights import round_balanced, round_independently
from crossfoot.methods.tables.balance import table_totals
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import InputFile, read_manifest
from crossfoot.schemas.results import FIT_INTEGER_WEIGHTS, checked
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.calibrate.control_fit import fit_by_margin
from crossfoot.tasks.calibrate.results import controls_of, posed_survey, same_weight_of
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.round import INTEGER_FIT, INTEGER_WEIGHTS, REVISED_FROM, ROUNDED_FIT_TITLE, earlier_release
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.results import condition_column
from crossfoot.tasks.validate.side_files.corrections import BY_NUMBER

_MANY = 0.02  # of the records


def run(context: Context) -> Report:
    spec, view, settings = context.spec, context.view, context.spec.integer_weights
    if settings.method == "none":
        return Report("weights left as they are")
    weights, controls = view.array(WEIGHTS.calibrated), controls_of(view)
    groups = same_weight_of(view, records_of(view, [*spec.design.strata, *spec.design.same_weight]))
    earlier = earlier_release(context.situation)
    previous = _previous(context, earlier, view.column(RECORDS.id)) if earlier else None
    context.progress("drawing the integer weights")
    if settings.method == "independent":
        rounding = round_independently(weights, ids=view.column(RECORDS.id), seed=spec.seed, same_weight=groups)
    else:
        strata = None if controls else groups_of(records_of(view, spec.design.strata), spec.design.strata)
        rounding = round_balanced(
            weights,
            controls,
            ids=view.column(RECORDS.id),
            seed=spec.seed,
            same_weight=groups,
            strata=strata,
            previous=previous,
            classes=_known_classes(view, weights),
            balance=_totals(view, weights) if settings.balance == "tables" and not earlier else (),
            quick_landing=bool(spec.households),
            progress=context.progress,
        )
    columns = {INTEGER_WEIGHTS.weight.name: rounding.weights, INTEGER_WEIGHTS.variance.name: rounding.variances}
    frame = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    context.write_table(INTEGER_WEIGHTS, [as_arrow(checked(FIT_INTEGER_WEIGHTS, frame))])

    vanished = int(np.count_nonzero((rounding.weights == 0) & (weights > 0)))
    touched = {
        "rounded to zero": vanished,
        "moved to land the counts": rounding.landed,
        "swapped to narrow numeric controls": rounding.swapped,
    }
    if previous is not None:
        touched[f"changed since release {earlier}"] = int(np.count_nonzero(previous != rounding.weights))
    tables: dict[str, list[Row]] = {
        "Rounding": [{"records": what, "count": count} for what, count in {"in all": len(weights), **touched}.items()]
    }
    summary: str = settings.method
    if controls:
        fit = tidied(controls.achieved(rounding.weights))
        context.write_table(INTEGER_FIT, [pa.table({"integer": fit})])
        tables[ROUNDED_FIT_TITLE] = fit_by_margin(controls, {"integer": fit})
        is_whole = controls.totals == np.rint(controls.totals)
        for kind, is_met, words in (
            (controls.is_count & is_whole, fit == controls.totals, "exact"),
            (controls.is_count & ~is_whole, np.abs(fit - controls.totals) < 1, "with a fraction met to within 1"),
        ):
            if kind.any():
                summary += f"; {int(is_met[kind].sum()):,} of {counted(int(kind.sum()), 'count')} {words}"
    summary += "".join(f"; {count:,} {what.split(' to narrow')[0]}" for what, count in touched.items() if count)
    warnings = [_vanishing(vanished, weights[weights > 0])] if vanished else []
    warnings += [f"The weights that revise_from keeps {BY_NUMBER}"] * (previous is not None and not spec.census.id)
    return Report(summary, warnings, tables)


def _known_classes(view: View, weights: FloatArray) -> FloatArray | None:
    """Each record's nonresponse class, if calibration has left its sum as the frame gave it; otherwise NaN."""
    if not view.spec.nonresponse or not (nonresponse := posed_survey(view).nonresponse):
        return None
    classes = nonresponse.classes
    is_known = np.isclose(sums(classes, weights), sums(classes, nonresponse.weights), rtol=1e-9)
    return np.where(is_known[classes], classes, np.nan)


def _totals(view: View, weights: FloatArray) -> list[tuple[IntArray, FloatArray]]:
    totals = []
    for table in view.spec.pieces:
        records, where = (
            records_of(view, view.spec.table_columns(table), [table.where]),
            table.where and condition_column(table.where),
        )
        totals += table_totals(
            records, weights, by=table.by, statistics=table.statistics, where=where, within=view.spec.within
        )
    return totals


def _vanishing(count: int, weights: FloatArray) -> str:
    records = len(weights)
    warning = f"{counted(count, 'record')} with a weight below 1 rounded to zero, and so left out of the estimates."
    return warning + (
        f" That is {count / records:.0%} of them. If the weights are not meant to add up to the population, as when "
        'they average 1, set [integer_weights] method = "none".'
    ) * bool(count >= _MANY * records and weights.mean() < 5)


def _previous(context: Context, number: int, ids: pa.ChunkedArray) -> FloatArray:
    """An earlier release's integer weights for today's records, with NaN for a new one."""
    files = ReleaseFiles(context.folders.release(number))
    digest = context.fingerprinter.of_file(files.weights)
    if read_manifest(files.folder).outputs.get(files.name_of(files.weights)) != digest:
        raise ReleaseError(
            f"The weights of release {number} have been altered", remedy="Restore the release from a backup."
        )
    earlier = pq.read_table(files.weights, columns=["id", "integer_weight"])
    if earlier["integer_weight"].null_count:
        raise SpecError(f"integer_weights: revise_from names release {number}, which has no integer weights")
    path = files.weights.relative_to(context.folders.out).as_posix()
    context.write_document(REVISED_FROM, InputFile("revise_from", path, digest, files.weights.stat().st_size))
    found: FloatArray = (
        earlier["integer_weight"].take(pc.index_in(ids, earlier["id"].combine_chunks())).cast(pa.float64()).to_numpy()
    )
    return found
