"""Publishing the release that waits, once someone has signed it off."""

import shutil
from dataclasses import replace
from pathlib import Path

from crossfoot.engine.refusals import refusals_only
from crossfoot.errors import ReleaseError, SpecError
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.folders import Folders
from crossfoot.release.ledger import changing, timestamp
from crossfoot.release.manifest import write_manifest
from crossfoot.release.sealing import move, seal
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.publish.public_files import write_public_files


def approve(folders: Folders, code: str, by: str) -> Path:
    """The tables and the report go out as they were read. The public's pages are dated anew."""
    if not by.strip():
        raise SpecError("An approval needs the signer's name")
    nothing = SpecError(f"Nothing waits for approval in {folders.out}", remedy="crossfoot status lists the releases.")
    if not folders.pending.exists():
        raise nothing
    with refusals_only(folders), changing(folders) as ledger:
        if (waiting := ledger.waiting()) is None:
            raise nothing
        if code.strip().lower() != waiting.code:
            raise SpecError(
                "That is not the code of the release that waits",
                remedy=f"A later run may have replaced the one that you read. "
                f"Read {ReleaseFiles(folders.pending).report}, and give the code at its top.",
            )
        files, spec = ReleaseFiles(folders.warehouse / "approved"), Spec.model_validate(waiting.spec)
        ledger.refuse_withdrawn(folders.pending, waiting.outputs, spec.release.reissue)
        shutil.rmtree(files.folder, ignore_errors=True)
        try:
            shutil.copytree(folders.pending, files.folder)
            if faults := files.differences(waiting.outputs):
                raise ReleaseError(
                    "What waits is not as it was audited", faults[:20], "Run again, and read the new report."
                )
            manifest = replace(waiting, release=ledger.next_number, created=timestamp(), approved_by=by.strip())
            write_public_files(files, spec, manifest, ledger)
            write_manifest(files.folder, replace(manifest, outputs=files.checksums()))
            seal(files.folder, spec.release.group, is_public=True)
            move(files.folder, folders.release(manifest.release))
        finally:
            shutil.rmtree(files.folder, ignore_errors=True)
    return folders.release(manifest.release)
