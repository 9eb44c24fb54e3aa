"""Checking a release folder on its own: no spec, data or warehouse is needed."""

from pathlib import Path

from crossfoot.errors import ReleaseError
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import read_manifest
from crossfoot.release.table_checks import read_tables, table_checks
from crossfoot.release.weight_checks import weight_checks
from crossfoot.schemas.expectations import Verdict, refuse_failures, verdicts_on
from crossfoot.schemas.judge import Judge
from crossfoot.schemas.spec import Spec

_REMEDY = "A release never changes. Restore it from a backup, or publish again from the inputs."


def verify(release: Path) -> list[Verdict]:
    manifest, files = read_manifest(release), ReleaseFiles(release)
    listed, found = manifest.outputs, files.checksums()
    faults = [
        f"{name} {'is missing' if name not in found else 'has changed' if name in listed else 'is not in the manifest'}"
        for name in sorted(listed | found)
        if listed.get(name) != found.get(name)
    ]
    if faults:
        raise ReleaseError(f"{release} is not as it was published", faults[:20], _REMEDY)
    try:
        spec = Spec.model_validate(manifest.spec)
        internal, public = read_tables(spec, files, "internal"), read_tables(spec, files, "public")
        checks = [
            *table_checks(spec, internal, public, manifest.parents),
            *weight_checks(spec, files, internal, manifest.format),
        ]
    except (OSError, ValueError, KeyError):
        raise ReleaseError(f"The files of {release} are not what its manifest describes", remedy=_REMEDY) from None
    verdicts = verdicts_on(checks, Judge())
    refuse_failures(verdicts, f"{release} fails its checks", _REMEDY)
    return [Verdict("each file has the checksum in the manifest", len(found), 0, []), *verdicts]
