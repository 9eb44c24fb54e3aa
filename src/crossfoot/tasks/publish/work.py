"""Making a release of the draft, for the public or to wait for approval."""

import shutil
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from crossfoot.engine.context import Context
from crossfoot.engine.fingerprints import versions
from crossfoot.engine.report import Report, Row
from crossfoot.errors import ReleaseError
from crossfoot.methods.arrays import alongside
from crossfoot.release.diff import Changes, compare
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.ledger import Ledger, changing, discard_pending, timestamp
from crossfoot.release.manifest import RELEASE_FORMAT, Manifest, StageRecord, read_manifest, write_manifest
from crossfoot.release.sealing import move, seal
from crossfoot.reports.internal_report import binned_weights, write_report
from crossfoot.reports.notes import Edition
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.audit import AUDITED
from crossfoot.tasks.publish import LEFT_WAITING
from crossfoot.tasks.publish.public_files import write_public_files

CHANGES_TITLE, RELEASE_TITLE = "Changes", "Release"


def run(context: Context) -> Report:
    folders, audited, settings = context.folders, context.view.read(AUDITED), context.spec.release
    draft = ReleaseFiles(folders.draft)
    try:
        with changing(folders) as ledger:
            is_new = not ledger.is_latest(audited.content)
            context.write_document(LEFT_WAITING, is_new and settings.approval)
            if not is_new:
                discard_pending(folders)
                return Report(f"nothing differs from release {ledger.latest.number if ledger.latest else 0:04d}")
            if not draft.folder.exists() and (waiting := ledger.waiting()):
                return _report(waiting, folders.pending, [], None, is_waiting=True)
            if draft.differences(audited.outputs) or audited.against != (ledger.latest and ledger.latest.number):
                raise ReleaseError(
                    "The files or the releases changed between the audit and publication", remedy="Run again."
                )
            manifest, warnings, changes = _complete(context, draft, ledger)
            target = folders.pending if settings.approval else folders.release(manifest.release)
            seal(draft.folder, settings.group, is_public=not settings.approval)
            discard_pending(folders)
            move(draft.folder, target)
    finally:
        shutil.rmtree(draft.folder, ignore_errors=True)
    return _report(manifest, target, warnings, changes, is_waiting=settings.approval)


def _complete(context: Context, draft: ReleaseFiles, ledger: Ledger) -> tuple[Manifest, list[str], Changes | None]:
    """Write the pages and the manifest. The comparison with the last release may give warnings of its own."""
    spec, audited, started = context.spec, context.view.read(AUDITED), time.perf_counter()
    manifest = Manifest(
        format=RELEASE_FORMAT,
        release=ledger.next_number,
        created=timestamp(),
        content=audited.content,
        versions=versions(),
        inputs=audited.inputs,
        warnings=[warning for done in context.earlier for warning in done.report.warnings],
        spec=spec.settings(),
        parents=audited.parents,
        outputs=audited.outputs,
        left_out=audited.left_out,
        stages=[StageRecord(done.name, done.status, round(done.seconds, 3)) for done in context.earlier],
    )
    context.progress("writing the pages")
    written, weights = alongside(
        manifest.records_in("census"),
        partial(_write_public, spec, draft, manifest, ledger),
        partial(binned_weights, draft.weights),
    )
    warnings, changes, edition = written
    write_report(draft, spec, edition, manifest, context.earlier, changes, weights)
    manifest = replace(manifest, outputs=draft.checksums())
    manifest.stages.append(StageRecord(context.stage, "ran", round(time.perf_counter() - started, 3)))
    write_manifest(draft.folder, manifest)
    return manifest, warnings, changes


def _write_public(
    spec: Spec, draft: ReleaseFiles, manifest: Manifest, ledger: Ledger
) -> tuple[list[str], Changes | None, Edition]:
    """After the comparison with the last release, which may add warnings to the manifest."""
    latest, changes, warnings = ledger.latest_folder, None, []
    try:
        changes = compare(latest, read_manifest(latest), draft.folder, manifest) if latest else None
    except ReleaseError:
        warnings.append("The last release is incomplete, so the report cannot say what changed.")
    if latest and not spec.disclosure and ReleaseFiles(latest).protection.exists():
        warnings.append("The last release had [disclosure] and this one has none, so it shows what that one hid.")
    manifest.warnings.extend(warnings)
    return warnings, changes, write_public_files(draft, spec, manifest, ledger)


def _report(
    manifest: Manifest, folder: Path, warnings: list[str], changes: Changes | None, *, is_waiting: bool
) -> Report:
    row: Row = {
        "release": f"{manifest.release:04d}",
        "state": "waits for approval" if is_waiting else "published",
        "report": str(ReleaseFiles(folder).report),
        "warnings": len(manifest.warnings),
        "created": manifest.created,
    }
    lines: list[Row] = [{"since the last release": line} for line in (changes.in_brief() if changes else [])]
    summary = f"release {row['release']}" + " waits for approval" * is_waiting
    return Report(summary, warnings, {RELEASE_TITLE: [row], CHANGES_TITLE: lines})
