"""Checking a release folder on its own: no spec, data or warehouse is needed."""

from pathlib import Path

from crossfoot.errors import ReleaseError
from crossfoot.release.checks.shown import shown_suites
from crossfoot.release.checks.tables import read_tables, table_suites
from crossfoot.release.checks.weights import weight_suites
from crossfoot.release.files import RESTORE, ReleaseFiles
from crossfoot.release.manifest import read_manifest
from crossfoot.schemas.expectations import by_claim, failures_in, verdicts_on
from crossfoot.schemas.spec import Spec


def verify(release: Path) -> list[tuple[str, int]]:
    """Each claim that holds, with its number of cases."""
    manifest, files = read_manifest(release), ReleaseFiles(release)
    if faults := files.differences(manifest.outputs):
        raise ReleaseError(f"{release} is not as it was published", faults[:20], RESTORE)
    try:
        spec = Spec.model_validate(manifest.spec)
        internal, public = read_tables(spec, files, "internal"), read_tables(spec, files, "public")
        suites = [
            *table_suites(spec, internal, public, manifest.parents),
            *weight_suites(spec, files, internal, manifest.format),
            *(shown_suites(spec, public, manifest.parents) if manifest.format > 1 else ()),
        ]
    except (OSError, ValueError, KeyError):
        raise ReleaseError(f"The files of {release} are not what its manifest describes", remedy=RESTORE) from None
    verdicts = verdicts_on(suites)
    if failed := failures_in(verdicts):
        raise ReleaseError(f"{release} fails its checks", [line for one in failed for line in one.in_words()], RESTORE)
    held = [(verdict.expectation.claim, verdict.checked) for verdict in by_claim(verdicts)]
    return [("each file has the checksum in the manifest", len(manifest.outputs)), *held]
