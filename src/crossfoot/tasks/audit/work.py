"""Having Great Expectations judge the files that are about to go out."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.engine.stage import Reads
from crossfoot.engine.view import View
from crossfoot.errors import ReleaseError, counted, listing
from crossfoot.methods.arrays import alongside
from crossfoot.methods.tables.columns import EXACT
from crossfoot.release.checks.shown import shown_suites
from crossfoot.release.checks.tables import read_tables, sum_suites, table_suites
from crossfoot.release.checks.weights import weight_suites
from crossfoot.release.csv_files import as_written
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.folders import Folders, write_private
from crossfoot.release.ledger import changing, discard_pending, read_ledger
from crossfoot.release.systems import Parents
from crossfoot.schemas.expectations import Suite, Verdict, as_json, by_claim, failures_in, verdicts_on
from crossfoot.schemas.pieces import NOT_CHOSEN
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import digest_of
from crossfoot.tasks.audit import AUDITED, Audited
from crossfoot.tasks.audit.checks import check_suites
from crossfoot.tasks.audit.data_files import left_out_of, start_draft, weights_writer, write_other_files
from crossfoot.tasks.audit.disclosure_checks import disclosure_suites
from crossfoot.tasks.audit.own_expectations import own_suites
from crossfoot.tasks.audit.recount import Recounted, recounting
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.round import INTEGER_WEIGHTS, REVISED_FROM
from crossfoot.tasks.tabulate import cells_of
from crossfoot.tasks.tabulate.pieces import piece_from
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.results import parents_of

_Tables: TypeAlias = Mapping[str, pd.DataFrame]
_OUR_FAULT = "This should never happen: please report it, with these lines."


def run(context: Context) -> Report:
    view, spec, draft = context.view, context.spec, ReleaseFiles(context.folders.draft)
    parents, ledger = parents_of(view), read_ledger(context.folders)
    inputs = [file for role in spec.sources for file in view.read(ingested(role)).files]
    inputs += [view.read(REVISED_FROM)] if view.has(REVISED_FROM) else []
    weighted = digest_of(context.fingerprinter.of(Reads(handovers=(RECORDS.id, WEIGHTS, INTEGER_WEIGHTS))))
    try:
        context.progress("writing the files")
        start_draft(draft)
        warnings, internal, public, verdicts = alongside(
            context.warehouse.count(RECORDS.key),
            partial(_write_and_judge_tables, context, draft, parents),
            weights_writer(view, draft, _same_weights(context, weighted, ledger.latest_folder)),
        )[0]
        with recounting(view, draft) as recounted:
            outputs = draft.checksums()
            content = _content(spec, draft, outputs)
            if not ledger.is_latest(content):
                ledger.refuse_withdrawn(draft.folder, outputs, spec.release.reissue)
            suites = chain(
                _suites(view, draft, parents, internal, public, recounted),
                check_suites(spec, draft, inputs, ledger.latest_folder),
                own_suites(spec, draft),
            )
            verdicts += verdicts_on(suites)
        _refuse_failures(verdicts, context.folders, content)
        write_private(draft.expectations, as_json(verdicts))
    except BaseException:
        shutil.rmtree(draft.folder, ignore_errors=True)
        raise
    outputs[draft.name_of(draft.expectations)] = sha256(draft.expectations)
    against = ledger.latest.number if ledger.latest else None
    audited = Audited(content, inputs, outputs, parents, against, left_out_of(view) or None, weighted)
    context.write_document(AUDITED, audited)
    warnings += [
        f"The folder of release {entry.number} is gone. Restore it, or withdraw that release."
        for entry in ledger.lost
        if entry.number > (against or 0)
    ]
    if ledger.entries and not against and (spec.checks.max_record_change, spec.checks.max_revision) != (None, None):
        warnings.append("No earlier release stands, so max_record_change and max_revision were not checked.")
    for verdict in failures_in(verdicts, "warning"):
        claim, *places = map(str.strip, verdict.in_words())
        warnings.append(f"{claim}{f' ({listing(places)})' if places else ''}. {verdict.remedy}".strip())
    return _report(by_claim(verdicts), warnings)


def _write_and_judge_tables(
    context: Context, draft: ReleaseFiles, parents: Parents
) -> tuple[list[str], _Tables, _Tables, list[Verdict]]:
    """All that can be done without the weights file. Gives any warnings, and the tables as they were read back."""
    spec, warnings = context.spec, write_other_files(context.view, draft, parents)
    context.progress("judging the files")
    internal, public = read_tables(spec, draft, "internal"), read_tables(spec, draft, "public")
    suites = chain(table_suites(spec, internal, public, parents), shown_suites(spec, public, parents))
    return warnings, internal, public, verdicts_on(suites)


def _same_weights(context: Context, weighted: str, latest: Path | None) -> Path | None:
    """The latest release's weights file, if it is just what the last audit wrote from these same ids and weights."""
    audited = AUDITED.stored_in(context.warehouse)
    if context.forced or not latest or not audited or audited.weighted != weighted:
        return None
    files = ReleaseFiles(latest)
    with suppress(OSError):
        if sha256(files.weights) == audited.outputs[files.name_of(files.weights)]:
            return files.weights
    return None


def _content(spec: Spec, draft: ReleaseFiles, outputs: Mapping[str, str]) -> str:
    """The same for the same data, however its files were saved and in whatever order the controls stand."""
    if spec.calibration:
        outputs = {
            **outputs,
            draft.name_of(draft.controls): digest_of(sorted(draft.controls.read_bytes().splitlines())),
        }
    return digest_of([spec.substance(), outputs])


def _refuse_failures(verdicts: Sequence[Verdict], folders: Folders, content: str) -> None:
    """If these very figures wait for approval from an earlier run, they no longer may."""
    if failed := failures_in(verdicts):
        with changing(folders) as ledger:
            if (waiting := ledger.waiting()) and waiting.content == content:
                discard_pending(folders)
        write_private(folders.failed_expectations, as_json(verdicts))
        remedies = dict.fromkeys(verdict.remedy or _OUR_FAULT for verdict in failed)
        raise ReleaseError(
            "The release failed its audit",
            [line for verdict in failed for line in verdict.in_words()],
            "\n".join([*remedies, f"The values are in {folders.failed_expectations}."]),
        )


def _report(verdicts: Sequence[Verdict], warnings: list[str]) -> Report:
    rows: list[Row] = [
        {
            "suite": verdict.suite,
            "expectation": verdict.expectation.claim,
            "result": "met" if verdict.success else "warning",
            "cases": verdict.checked,
            "failed": verdict.failed,
        }
        for verdict in verdicts
    ]
    met = [verdict for verdict in verdicts if verdict.success]
    summary = f"{counted(len(met), 'expectation')} met in {sum(verdict.checked for verdict in met):,} cases"
    return Report(
        summary + f", and {len(verdicts) - len(met)} not" * (len(met) < len(verdicts)), warnings, {"Audit": rows}
    )


def _suites(
    view: View, draft: ReleaseFiles, parents: Parents, internal: _Tables, public: _Tables, recounted: Recounted
) -> Iterator[Suite]:
    spec = view.spec
    yield from weight_suites(spec, draft, internal)
    internal, public = _in_pieces(view, internal, is_filled=True), _in_pieces(view, public, is_filled=False)
    if pieces := [piece for table in spec.tables if spec.select_all(table) for piece in spec.pieces_of(table)]:
        yield from sum_suites(spec, pieces, internal, parents)
    if spec.disclosure and spec.tables:
        yield from disclosure_suites(view, spec.disclosure, internal, public)
    yield from recounted(internal)


def _in_pieces(view: View, tables: _Tables, *, is_filled: bool) -> dict[str, pd.DataFrame]:
    """The files' rows by piece. Those who did not choose a level are in no file, but the cells can fill them in."""
    found = {}
    for table in view.spec.tables:
        for piece in view.spec.pieces_of(table):
            rows = tables[table.name].rename(columns=dict(zip(table.by, piece.by, strict=True)))
            if view.spec.select_all(table):
                cells = view.table(cells_of(piece.name)).to_pandas()
                rows = piece_from(tables[table.name], table, piece, cells[[*piece.by, "statistic"]])
                is_absent = (cells[piece.by] == NOT_CHOSEN).any(axis=1) & is_filled
                estimates = cells[EXACT].astype("str").fillna(as_written(cells["estimate"])).fillna("")
                rows["estimate"] = rows["estimate"].mask(is_absent, estimates)
            found[piece.name] = rows
    return found
