"""Making each table whose own reads have changed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.report import Report
from crossfoot.engine.view import View, once_a_run
from crossfoot.errors import CrossfootError, SpecError, counted, listing
from crossfoot.methods.cells.exact import decimals_of
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.methods.reinterview.matching import Reinterview
from crossfoot.methods.tables.columns import VARIANCE_COLUMNS
from crossfoot.methods.tables.sources import ROUNDING
from crossfoot.methods.tables.tabulation import tabulate
from crossfoot.methods.variance.survey import Survey
from crossfoot.schemas.results import FIT_CELLS, checked
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.calibrate import WEIGHTS, weighting_columns
from crossfoot.tasks.impute import doubts_of, final_records
from crossfoot.tasks.impute.results import imputation_of, records_of
from crossfoot.tasks.measure.results import reinterview_of
from crossfoot.tasks.round.results import weighted_survey
from crossfoot.tasks.tabulate import cells_of, table_reads
from crossfoot.tasks.validate import CONTROLLED
from crossfoot.tasks.validate.results import condition_column

_LIKE_AN_ID = 10_000  # levels, if they are also half as many as the records


@dataclass(frozen=True)
class _Note:
    """What the report needs of a table. `rounding` adds up its share of the variance in the `varying` figures.

    Those have some other variance too. A numeric control has none, so any rounding would be all of it.
    """

    cells: int
    small: int
    varying: int
    rounding: float


def run(context: Context) -> Report:
    spec = context.spec
    reads = {table.name: table_reads(context.situation, table) for table in spec.pieces}
    kept = {name: context.reuse(cells_of(name), reads[name], _Note) for name in reads}
    notes, stale = {name: note for name, note in kept.items() if note}, tuple(name for name in kept if not kept[name])
    made = context.spread(context.view, _cells, [(name, stale) for name in stale])
    steps = [f"table {number} of {len(stale)}" for number in range(1, len(stale) + 1)]
    for name, cells in zip(stale, context.naming(steps, made), strict=True):
        context.write_table(cells_of(name), [cells])
        notes[name] = _note(cells.select(["statistic", "n", *VARIANCE_COLUMNS]).to_pandas())
        context.remember(cells_of(name), reads[name], notes[name])
    report = _report(spec, {name: notes[name] for name in reads})
    return replace(
        report,
        summary=report.summary + _gaps(context.view),
        warnings=[*report.warnings, *_undecided(context.view), *_outside_the_model(context.view)],
    )


def _gaps(view: View) -> str:
    """A total is too low by its missing values, and is flagged only where those are many."""
    spec = view.spec
    added = [name for table in spec.pieces for one in table.parsed if one.is_additive for name in one.variables]
    names = [name for name in dict.fromkeys(added) if name in spec.variables]
    is_live = view.array(WEIGHTS.calibrated) > 0 if names else True
    gaps = {
        name: np.count_nonzero(np.isnan(view.numbers(final_records(spec).variable(name))) & is_live) for name in names
    }
    found = [f"{name} ({counted(int(count), 'record')})" for name, count in gaps.items() if count]
    return f"; totals leave out the missing values of {listing(found)}" if found else ""


def _undecided(view: View) -> Iterator[str]:
    """Records that a filter cannot judge are left out of its table, and no cell can say so."""
    for where in dict.fromkeys(table.where for table in view.spec.pieces if table.where):
        weights, is_null = view.array(WEIGHTS.calibrated), f"({where}\n) IS NULL"
        records = final_records(view.spec)
        unknown = view.meeting(is_null, records, [records.variable(name) for name in view.spec.columns.used_by(where)])
        if (share := weights @ unknown / weights.sum()) > view.spec.quality.max_missing:
            yield (
                f"The filter {where} leaves out {share:.0%} of the weight because a value is missing. "
                "If that is meant, say so: coalesce(..., false)."
            )


def _outside_the_model(view: View) -> Iterator[str]:
    """Imputation that ignores a classifier draws its cells towards each other, and no variance allows for that."""
    spec, columns = view.spec, view.spec.columns
    ignored: dict[str, list[str]] = defaultdict(list)
    for table in spec.pieces:
        for name in spec.imputed_behind(spec.table_columns(table)):
            block, doubts = next(block for block in spec.imputation if name in block.variables), doubts_of(name)
            if np.array_equal(view.array(doubts.donors), view.array(doubts.rows)):
                continue  # nothing came from a donor
            cut = [*table.by, *columns.used_by(table.where)]
            cut += [one for statistic in table.parsed if statistic.fewest_records for one in statistic.variables]
            if block.block.is_modelled and name in columns.roots(cut):
                yield (
                    f"The table {table.name} has classes or quantiles of {name}, but a {block.method} narrows its "
                    "spread. Those figures are biased: impute it from donors."
                )
            used = [*block.block.helpers, name]
            used += [parent for child in used for parent in ancestors(child, spec.within)]
            ignored[name] += [one for one in table.by if one not in used and not columns.roots([one]) <= set(used)]
    for name, classifiers in ignored.items():
        if classifiers:
            yield (
                f"{name} is tabulated by {listing(list(dict.fromkeys(classifiers)))}, but was imputed without "
                "regard to that. Where it matters, those cells are biased: add it to classes or match."
            )


def _note(cells: pd.DataFrame) -> _Note:
    variances = cells[list(VARIANCE_COLUMNS)].sum(axis=1)
    varies = variances > cells[ROUNDING.column]
    return _Note(
        cells=len(cells) // cells["statistic"].nunique(),
        small=int(cells["n"].between(1, 2).sum()),
        varying=int(varies.sum()),
        rounding=float((cells[ROUNDING.column] / variances)[varies].sum()),
    )


def _report(spec: Spec, notes: Mapping[str, _Note]) -> Report:
    summary = f"{counted(len(spec.tables), 'table')}, {counted(sum(note.cells for note in notes.values()), 'cell')}"
    if rounding := sum(note.rounding for note in notes.values()):
        share = rounding / sum(note.varying for note in notes.values())
        summary += f"; rounding is {share:.1%} of the variance in the average figure that is not a control"
    warnings = []
    if not spec.disclosure and (small := {name: note.small for name, note in notes.items() if note.small}):
        names = [table.name for table in spec.tables if any(piece.name in small for piece in spec.pieces_of(table))]
        warnings.append(
            f"{counted(sum(small.values()), 'published figure')} in {listing(names)} rest on one or two records. "
            "[disclosure] would hide them."
        )
    return Report(summary, warnings)


@once_a_run
def _decimals(view: View, name: str) -> int:
    """Of a variable that is added up: as declared, or as many as all its values have."""
    declared = view.spec.columns.variables[name].decimals
    return decimals_of(records_of(view, [name])[name].to_numpy()) if declared is None else declared


@once_a_run
def _shared(view: View, batch: tuple[str, ...]) -> tuple[Survey, Reinterview | None]:
    """What the tables that are to be made have in common."""
    spec, survey = view.spec, weighted_survey(view)
    tables = [table for table in spec.pieces if table.name in batch]
    names = [*(name for table in tables for name in spec.table_columns(table))]
    names += weighting_columns(spec, view.warehouse)
    return survey, reinterview_of(view, survey, names, [table.where for table in tables if table.where])


def _cells(view: View, argument: tuple[str, tuple[str, ...]]) -> pa.Table:
    """One table of a batch."""
    spec, (name, batch) = view.spec, argument
    table = next(table for table in spec.pieces if table.name == name)
    survey, reinterview = _shared(view, batch)
    added = [variable for statistic in table.parsed if statistic.is_additive for variable in statistic.variables]
    controlled = [name for name in view.read(CONTROLLED) if name in spec.columns.variables] if spec.calibration else []
    imputation = imputation_of(view, spec.table_columns(table), table.where, controlled)
    records = imputation.records if imputation else records_of(view, spec.table_columns(table), [table.where])
    try:
        for column in table.by:
            if len(records[column].cat.categories) > max(_LIKE_AN_ID, len(records) / 2):
                raise SpecError(
                    f"{column} has a level for almost every record, as an id does",
                    remedy="Tabulate by a coarser variable.",
                )
        cells = tabulate(
            records,
            survey,
            by=table.by,
            statistics=table.statistics,
            where=table.where and condition_column(table.where),
            within=spec.within,
            decimals={variable: _decimals(view, variable) for variable in added},
            reinterview=reinterview,
            imputation=imputation,
            **spec.quality.model_dump(),
        )
    except CrossfootError as error:
        raise error.within(f'Table "{name}"') from None
    return as_arrow(checked(FIT_CELLS, cells))
