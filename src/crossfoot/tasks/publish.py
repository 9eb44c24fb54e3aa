"""The stage `publish`: add the pages and the manifest to the audited files, and rename the folder into place."""

import json
import os
import re
import shutil
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from crossfoot.errors import ReleaseError
from crossfoot.reports.internal_report import write_report
from crossfoot.reports.public_page import write_public_page
from crossfoot.reports.workbook import write_workbook
from crossfoot.tasks.context import Context, Report
from crossfoot.tasks.diff import compare
from crossfoot.tasks.fingerprints import versions
from crossfoot.tasks.folders import MANIFEST, RELEASE_FORMAT, checksums, read_manifest
from crossfoot.tasks.stages import is_published
from crossfoot.tasks.table_checks import read_tables


def run(context: Context) -> Report:
    folders, audited, started = context.folders, context.view.document("audited"), time.perf_counter()
    latest = folders.latest()
    try:
        if latest and is_published(folders, audited):
            return Report(f"nothing differs from release {latest.name}")
        if checksums(folders.draft) != audited["outputs"]:
            raise ReleaseError("The files changed between the audit and publication", remedy="Run again.")
        release = folders.release(int(latest.name) + 1 if latest else 1)
        stages = [
            {"name": done.name, "status": done.status, "seconds": round(done.seconds, 3)} for done in context.earlier
        ]
        manifest: dict[str, Any] = {
            "format": RELEASE_FORMAT,
            "release": int(release.name),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "content": audited["content"],
            "versions": versions(),
            "inputs": audited["inputs"],
            "warnings": [warning for done in context.earlier for warning in done.report.warnings],
            "spec": context.spec.settings(),
            "parents": audited["parents"],
        }
        manifest["outputs"] = audited["outputs"]
        warnings = _write_pages(context, manifest, latest)
        manifest["outputs"] = checksums(folders.draft)
        manifest["stages"] = [
            *stages,
            {"name": "publish", "status": "ran", "seconds": round(time.perf_counter() - started, 3)},
        ]
        (folders.draft / MANIFEST).touch(0o600)
        # JSON has no infinity, but 1e999 is a JSON number that reads as one.
        text = json.dumps(manifest, indent=1, ensure_ascii=False)
        (folders.draft / MANIFEST).write_text(
            re.sub(r"(?m)^( +)Infinity$", r"\g<1>1e999", text) + "\n", encoding="utf-8"
        )
        _seal(folders.draft)
        folders.draft.rename(release)
        _flush(folders.releases)
    finally:
        shutil.rmtree(folders.draft, ignore_errors=True)
    row = {
        "release": release.name,
        "folder": f"releases/{release.name}",
        "files": len(manifest["outputs"]),
        "created": manifest["created"],
    }
    return Report(f"release {release.name}", warnings, {"Release": [row]})


def _write_pages(context: Context, manifest: dict[str, Any], latest: Path | None) -> list[str]:
    """Returns any warning that the comparison with the last release gives, having added it to the manifest."""
    spec, draft, changes, warnings = context.spec, context.folders.draft, None, []
    edition = f"Release {manifest['release']}, {manifest['created'][:10]}"
    try:
        changes = compare(latest, read_manifest(latest), draft, manifest) if latest else None
    except ReleaseError:
        warnings.append("The last release is incomplete, so the report cannot say what changed.")
    if spec.disclosure and changes and changes.tables:
        warnings.append("Someone who has both this release and the last can subtract them. That is not protected.")
    manifest["warnings"] += warnings
    if spec.tables:
        public = read_tables(spec, draft / "public")
        write_workbook(draft / "public" / "tables.xlsx", spec, public, edition)
        write_public_page(draft / "public" / "index.html", spec, public, edition)
    write_report(draft / "internal", spec, edition, manifest, context.earlier, changes)
    return warnings


def _seal(folder: Path) -> None:
    """Put every file on the disk and make it read-only, so that a power cut cannot leave a partial release."""
    for path in (*folder.rglob("*"), folder):
        _flush(path)
        if path.is_file():
            path.chmod(path.stat().st_mode & (0o444 if "public" in path.relative_to(folder).parts[:1] else 0o400))


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
