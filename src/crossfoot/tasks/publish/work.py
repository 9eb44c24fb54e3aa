"""Making a release of the draft."""

import shutil
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from crossfoot.engine.context import Context
from crossfoot.engine.fingerprints import versions
from crossfoot.engine.report import Report, Row
from crossfoot.errors import ReleaseError
from crossfoot.release.diff import compare
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import RELEASE_FORMAT, Manifest, StageRecord, read_manifest, write_manifest
from crossfoot.release.sealing import flush, seal
from crossfoot.release.table_checks import read_tables
from crossfoot.reports.internal_report import write_report
from crossfoot.reports.public_page import write_public_page
from crossfoot.reports.workbook import write_workbook
from crossfoot.tasks.audit import AUDITED


def run(context: Context) -> Report:
    folders, audited, started = context.folders, context.view.read(AUDITED), time.perf_counter()
    latest, draft = folders.latest(), ReleaseFiles(folders.draft)
    try:
        if latest and audited.is_published(folders):
            return Report(f"nothing differs from release {latest.name}")
        if draft.checksums() != audited.outputs:
            raise ReleaseError("The files changed between the audit and publication", remedy="Run again.")
        release = folders.release(int(latest.name) + 1 if latest else 1)
        manifest = Manifest(
            format=RELEASE_FORMAT,
            release=int(release.name),
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            content=audited.content,
            versions=versions(),
            inputs=audited.inputs,
            warnings=[warning for done in context.earlier for warning in done.report.warnings],
            spec=context.spec.settings(),
            parents=audited.parents,
            outputs=audited.outputs,
            stages=[StageRecord(done.name, done.status, round(done.seconds, 3)) for done in context.earlier],
        )
        warnings = _write_pages(context, draft, manifest, latest)
        manifest = replace(manifest, outputs=draft.checksums())
        manifest.stages.append(StageRecord(context.stage, "ran", round(time.perf_counter() - started, 3)))
        write_manifest(draft.folder, manifest)
        seal(draft.folder)
        draft.folder.rename(release)
        flush(folders.releases)
    finally:
        shutil.rmtree(draft.folder, ignore_errors=True)
    row: Row = {
        "release": release.name,
        "folder": f"releases/{release.name}",
        "files": len(manifest.outputs),
        "created": manifest.created,
    }
    return Report(f"release {release.name}", warnings, {"Release": [row]})


def _write_pages(context: Context, draft: ReleaseFiles, manifest: Manifest, latest: Path | None) -> list[str]:
    """Returns any warning that the comparison with the last release gives, having added it to the manifest."""
    spec, changes, warnings = context.spec, None, []
    edition = f"Release {manifest.release}, {manifest.created[:10]}"
    try:
        changes = compare(latest, read_manifest(latest), draft.folder, manifest) if latest else None
    except ReleaseError:
        warnings.append("The last release is incomplete, so the report cannot say what changed.")
    if spec.disclosure and changes and changes.tables:
        warnings.append("Someone who has both this release and the last can subtract them. That is not protected.")
    manifest.warnings.extend(warnings)
    if spec.tables:
        public = read_tables(spec, draft, "public")
        write_workbook(draft.workbook, spec, public, edition)
        write_public_page(draft.page, spec, public, edition)
    write_report(draft, spec, edition, manifest, context.earlier, changes)
    return warnings
