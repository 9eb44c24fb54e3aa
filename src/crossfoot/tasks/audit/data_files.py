"""Writing the data files of a release, for the audit to read."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crossfoot.engine.view import View
from crossfoot.errors import counted
from crossfoot.methods.arrays import divide
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.columns import EXACT, INTERNAL_COLUMNS, PUBLIC_COLUMNS
from crossfoot.methods.tables.statistics.mean import Mean
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.methods.variance.intervals import critical_values
from crossfoot.release.account import Line, draw_up
from crossfoot.release.csv_files import as_written, write_csv, write_texts
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.folders import private_folder
from crossfoot.release.shown import overshot, shown_figures
from crossfoot.release.systems import Parents
from crossfoot.schemas import sections
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.analyse import ANALYSES
from crossfoot.tasks.calibrate import CONTROL_FIT, REPLICATE_SCALES, REPLICATES, WEIGHTS
from crossfoot.tasks.impute import DISTRIBUTIONS, IMPUTATIONS, REVIEW, final_records
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.measure import MEASUREMENT_VARIANCE, REINTERVIEW_MEASURES
from crossfoot.tasks.protect import PROTECTION
from crossfoot.tasks.protect.packing import unpack
from crossfoot.tasks.protect.results import REASONS, Figures
from crossfoot.tasks.round import INTEGER_FIT, INTEGER_WEIGHTS
from crossfoot.tasks.tabulate import cells_of
from crossfoot.tasks.tabulate.pieces import joined
from crossfoot.tasks.validate import CONTROL_PLACES, CORRECTIONS, COVERAGE, DROPPED, OUTSIDE, RECORDS
from crossfoot.tasks.validate.results import controls_table


def start_draft(files: ReleaseFiles) -> None:
    shutil.rmtree(files.folder, ignore_errors=True)
    private_folder(files.internal)
    files.public.mkdir()


def weights_writer(view: View, files: ReleaseFiles, same_weights: Path | None) -> Callable[[], object]:
    """What writes the weights file, without the warehouse. `same_weights` is an earlier file that may be copied."""
    if same_weights and not view.spec.release.records:  # which needs them loaded anyway
        return partial(shutil.copyfile, same_weights, files.weights)
    weights = _weights(view)
    if view.spec.release.records:
        _write_parquet(_with_records(view, weights), files.records)
    return partial(_write_parquet, weights, files.weights)


def write_other_files(view: View, files: ReleaseFiles, parents: Parents) -> list[str]:
    """Returns any warnings."""
    figures = {}
    if view.has(PROTECTION):
        pq.write_table(
            view.table(PROTECTION).combine_chunks(), files.protection, compression="none", write_statistics=False
        )
        figures = unpack(view.table(PROTECTION), dict[str, Figures], "figures")
    tables = {table.name: _write_table(view, table, files, figures) for table in view.spec.tables}
    if figures:
        write_csv(pd.concat([hidden for _, hidden in tables.values()]), files.suppression)
    _write_replicates(view, files)
    write_csv(pd.DataFrame(_account(view)), files.account)
    if view.spec.calibration:
        write_csv(_controls(view), files.controls)
    copied = {
        REINTERVIEW_MEASURES: files.reinterview,
        MEASUREMENT_VARIANCE: files.measurement_variance,
        CORRECTIONS: files.corrections,
        COVERAGE: files.coverage,
        DISTRIBUTIONS: files.distributions,
    }
    for source, path in copied.items():
        if view.has(source):
            write_csv(view.table(source).to_pandas(), path)
    for source, path in {IMPUTATIONS: files.imputations, REVIEW: files.review}.items():
        if view.has(source):
            write_texts(view.table(source), path)
    if view.spec.analyses:
        for name, rows in view.table(ANALYSES).to_pandas().groupby(ANALYSES.analysis.name, sort=False):
            write_csv(rows.drop(columns=ANALYSES.analysis.name), files.analysis(name))
    return _write_public(view.spec, files, {name: public for name, (public, _) in tables.items()}, parents)


def _write_public(spec: Spec, files: ReleaseFiles, public: Mapping[str, pd.DataFrame], parents: Parents) -> list[str]:
    shown = shown_figures(spec, public, parents)
    public = {one.name: public[one.name].assign(**{one.shown_column: shown[one.name]}) for one in spec.tables}
    for table in spec.tables:
        write_csv(public[table.name], files.table(table.name, "public"), numbers=["estimate", table.shown_column])
    return [
        f"No rounding of {name} was found that adds up with every figure next to its estimate, so "
        f"{counted(count, 'margin')} moved further. Its notes say so. Fewer classifiers would avoid it."
        for name, count in overshot(spec, public).items()
    ]


def _write_table(
    view: View, table: sections.Table, files: ReleaseFiles, protected: Mapping[str, Figures]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Write the internal one. Returns the public one, and the figures that are hidden, with the reasons."""
    frames = []
    for piece in view.spec.pieces_of(table):
        own = vars(protected[piece.name]) if protected else {}
        frames.append(view.table(cells_of(piece.name)).to_pandas().assign(**{f"#{key}": own[key] for key in own}))
    cells = joined(view, table, frames, ["#reasons", "#is_vague"] if protected else ())
    figures = Figures(*(cells[f"#{key.name}"].to_numpy() for key in fields(Figures))) if protected else None
    public = (
        cells[[*table.by, *PUBLIC_COLUMNS]]
        if figures is None
        else _made_vague(view.spec, table, cells, figures)[[*table.by, *PUBLIC_COLUMNS]]
    )
    public["estimate"] = cells["estimate"] = cells[EXACT].astype("str").fillna(as_written(cells["estimate"]))
    write_csv(cells[[*table.by, *INTERNAL_COLUMNS]], files.table(table.name, "internal"), numbers=["estimate"])
    if figures is not None:
        public.loc[figures.reasons > 0, list(PUBLIC_COLUMNS[1:-1])] = np.nan
        public.loc[figures.reasons > 0, "flag"] = "suppressed"
    public = public.fillna({"estimate": ""})
    if figures is None:
        return public, None
    names = reduce(lambda text, more: text + ", " + more, [name + " = " + cells[name] for name in table.by] or [TOTAL])
    reasons = {"reason": np.array(REASONS)[figures.reasons], "given_away": figures.is_given_away}
    return public, pd.DataFrame({"table": table.name, "cell": names, "statistic": cells["statistic"], **reasons})[
        figures.reasons > 0
    ]


def left_out_of(view: View) -> dict[str, int]:
    """For each table with missing = "exclude": the records, or households, that it leaves out for that reason."""
    found = {}
    for table in (table for table in view.spec.tables if table.missing == "exclude"):
        kept = view.spec.filter_of(table.model_copy(update={"missing": "include"})) or "true"
        condition = f"({kept}\n) AND NOT ({view.spec.filter_of(table) or 'true'}\n)"
        is_out = view.meeting(condition, final_records(view.spec), ())
        found[table.name] = int(np.count_nonzero(is_out & (view.array(WEIGHTS.calibrated) > 0)))
    return found


def _made_vague(spec: Spec, table: sections.Table, cells: pd.DataFrame, figures: Figures) -> pd.DataFrame:
    """A coarse standard error gets a plain interval, since the true one would give the exact error back."""
    errors, estimates = figures.errors, cells["estimate"].to_numpy()
    reach = critical_values(cells["df"].fillna(np.inf).to_numpy(), spec.quality.confidence) * errors
    flags = (cells["flag"] + np.where(np.isnan(errors), ";withheld_se", ";coarse_se")).str.lstrip(";")
    possible = pd.DataFrame({one.text: _possible(spec, one) for one in table.parsed})
    least, most = possible[cells["statistic"]].to_numpy()
    vague = {
        "se": errors,
        "cv": divide(errors, np.abs(estimates)),
        "ci_low": np.maximum(estimates - reach, least),
        "ci_high": np.minimum(estimates + reach, most),
        "flag": flags,
    }
    return cells.assign(**{name: cells[name].mask(figures.is_vague, values) for name, values in vague.items()})


def _possible(spec: Spec, statistic: Statistic) -> tuple[float, float]:
    """The limits that any reader knows a figure to have."""
    variables = [spec.columns.variables[name] for name in statistic.variables]
    has_sign = any(one.type != "boolean" and (one.min is None or one.min < 0) for one in variables)
    is_share = statistic.is_across or (isinstance(statistic, Mean) and variables[0].type == "boolean")
    return -np.inf if has_sign else 0.0, 1.0 if is_share else np.inf


def _weights(view: View) -> pa.Table:
    ids = view.column(RECORDS.id)
    stored = [column for column in (WEIGHTS.base, WEIGHTS.adjusted, WEIGHTS.calibrated) if view.has(column)]
    integers = view.array(INTEGER_WEIGHTS.weight) if view.has(INTEGER_WEIGHTS) else pa.nulls(len(ids), pa.int64())
    return pa.table({"id": ids, **{column.name: view.array(column) for column in stored}, "integer_weight": integers})


def _write_replicates(view: View, files: ReleaseFiles) -> None:
    if view.spec.design.replicates and view.spec.design.replicates.export:
        ids = view.column(RECORDS.id)
        rows = view.array(REPLICATES.weight).reshape(-1, len(ids))
        columns = {f"replicate_{number}": row for number, row in enumerate(rows, 1)}
        _write_parquet(pa.table({"id": ids, **columns}), files.replicate_weights)
        write_csv(view.table(REPLICATE_SCALES).to_pandas(), files.replicate_scales)


def _with_records(view: View, weights: pa.Table) -> pa.Table:
    """A variable keeps its name, and a column of ours that has the same one takes a trailing underscore."""
    names, records = (
        [n for n in view.spec.columns.variables if n not in view.spec.columns.ours],
        final_records(view.spec),
    )
    taken = {name.casefold() for name in names}
    ours = {name + "_" * (name in taken): weights[name] for name in weights.column_names}
    ids = next(iter(ours))
    return pa.table({ids: ours[ids], **{name: view.column(records.variable(name)) for name in names}, **ours})


def _account(view: View) -> list[Line]:
    counts = {"read": view.read(ingested("census")).records, "dropped by a correction": view.read(DROPPED)}
    counts["outside where"] = view.read(OUTSIDE)
    losses = {"base weight 0": view.array(WEIGHTS.base) == 0, "calibrated to 0": view.array(WEIGHTS.calibrated) == 0}
    if settings := view.spec.nonresponse:
        conditions = {"ineligible": settings.eligible, "nonrespondent": settings.responded}
        losses |= {step: ~view.meeting(text, final_records(view.spec), ()) for step, text in conditions.items() if text}
    if view.has(INTEGER_WEIGHTS):
        losses["rounded to 0"] = view.array(INTEGER_WEIGHTS.weight) == 0
    return draw_up(counts, losses)


def _write_parquet(table: pa.Table, path: Path) -> None:
    # In pieces of a fixed size, so that the bytes do not depend on how DuckDB happened to chunk the rows.
    with pq.ParquetWriter(
        path,
        table.schema,
        use_dictionary=["base_weight", "calibrated_weight", "integer_weight"],
        write_statistics=False,
    ) as writer:
        for start in range(0, len(table), 2**20):
            writer.write_table(table.slice(start, 2**20).combine_chunks())


def _controls(view: View) -> pd.DataFrame:
    """The controls in the order of their files, with the totals that each set of weights gives."""
    integer = view.array(INTEGER_FIT.total) if view.has(INTEGER_FIT) else np.nan
    table = pd.concat([controls_table(view), view.table(CONTROL_FIT).to_pandas()], axis=1).assign(integer=integer)
    if (errors := table.pop("se")).notna().any():
        table["se"] = errors
    return table.rename(columns=str.rstrip).iloc[np.argsort(view.array(CONTROL_PLACES.position))]
