"""manifest.json: what a release was made from, and what it holds."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from crossfoot.errors import DataError, ReleaseError, SpecError
from crossfoot.release.files import ReleaseFiles

RELEASE_FORMAT = 2


@dataclass(frozen=True)
class InputFile:
    """`records` and what was `detected` about its form are known only of a file that `ingest` read."""

    role: str
    path: str
    sha256: str
    bytes: int
    records: int | None = None
    detected: dict[str, str | int] | None = None


@dataclass(frozen=True)
class StageRecord:
    name: str
    status: str
    seconds: float


@dataclass(frozen=True)
class Manifest:
    format: int
    release: int
    created: str
    content: str
    versions: dict[str, str]
    inputs: list[InputFile]
    warnings: list[str]
    spec: dict[str, object]
    parents: dict[str, dict[str, str]]
    outputs: dict[str, str]
    stages: list[StageRecord]
    approved_by: str | None = None
    left_out: dict[str, int] | None = None

    @property
    def code(self) -> str:
        """What a signer quotes, to say which release they have read."""
        return self.content[:8]

    def records_in(self, role: str) -> int:
        return sum(file.records or 0 for file in self.inputs if file.role == role)


_ADAPTER = TypeAdapter(Manifest)


def read_manifest(release: Path) -> Manifest:
    """A release's manifest in the current format. Older formats are to be converted here."""
    files = ReleaseFiles(release)
    if not any(path.exists() for path in (files.manifest, files.public, files.internal)):
        raise SpecError(f"{release} is not a release", remedy="Name a numbered folder, such as releases/0001.")
    try:
        stored = json.loads(files.manifest.read_text(encoding="utf-8"))
        if stored["format"] > RELEASE_FORMAT:
            raise ReleaseError(
                f"{release} has format {stored['format']}, and this Crossfoot knows formats up to {RELEASE_FORMAT}",
                remedy="Upgrade Crossfoot.",
            )
        return _ADAPTER.validate_python(stored)
    except PermissionError:
        raise DataError(
            f"You may not read {files.manifest}", remedy="Its owner may, and the group that [release] names."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise ReleaseError(
            f"{files.manifest} is missing or damaged", remedy="Restore the release from a backup."
        ) from None


def figure_digests(outputs: Mapping[str, str]) -> list[str]:
    """Of a release's public tables and its analyses, whatever their names."""
    return sorted(
        {digest[:16] for name, digest in outputs.items() if re.match("public/tables/.*csv$|internal/analyses/", name)}
    )


def write_manifest(release: Path, manifest: Manifest) -> None:
    path = ReleaseFiles(release).manifest
    path.unlink(missing_ok=True)
    path.touch(0o600)
    text = json.dumps(_ADAPTER.dump_python(manifest, exclude_none=True), indent=1, ensure_ascii=False)
    # JSON has no infinity, but 1e999 is a JSON number that reads as one.
    path.write_text(re.sub(r"(?m)^( +)Infinity$", r"\g<1>1e999", text) + "\n", encoding="utf-8")
