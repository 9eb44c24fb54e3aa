"""Where a survey's warehouse and releases are kept, and reading a release's manifest."""

import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crossfoot.errors import ReleaseError, SpecError

RELEASE_FORMAT = 1
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Folders:
    out: Path
    problems_in: Path | None = None

    @property
    def warehouse(self) -> Path:
        return self.out / "warehouse"

    @property
    def database(self) -> Path:
        return self.warehouse / "warehouse.duckdb"

    @property
    def scratch(self) -> Path:
        return self.warehouse / "scratch"

    @property
    def problems(self) -> Path:
        return (self.problems_in or self.out) / "problems.csv"

    @property
    def releases(self) -> Path:
        return self.out / "releases"

    @property
    def draft(self) -> Path:
        """Beside the releases, so that one rename can publish it."""
        return self.releases / ".draft"

    def release(self, number: int) -> Path:
        return self.releases / f"{number:04d}"

    def latest(self) -> Path | None:
        numbers = [int(path.name) for path in self.releases.glob("*") if re.fullmatch(r"\d{4,}", path.name)]
        return self.release(max(numbers)) if numbers else None


def private_folder(path: Path) -> Path:
    """Make a folder that only its owner can enter."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.mkdir(mode=0o700, exist_ok=True)
    return path


def write_private(path: Path, text: str) -> None:
    path.unlink(missing_ok=True)
    with open(path, "w", encoding="utf-8", newline="", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksums(folder: Path) -> dict[str, str]:
    """The SHA-256 of every file in a release but its manifest."""
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path != folder / MANIFEST)
    return {path.relative_to(folder).as_posix(): sha256(path) for path in files}


def read_manifest(release: Path) -> dict[str, Any]:
    """A release's manifest in the current format. Older formats are to be converted here."""
    if not any((release / name).exists() for name in (MANIFEST, "public", "internal")):
        raise SpecError(f"{release} is not a release", remedy="Name a numbered folder, such as releases/0001.")
    try:
        manifest: dict[str, Any] = json.loads((release / MANIFEST).read_text(encoding="utf-8"))
        is_newer = manifest["format"] > RELEASE_FORMAT
        _ = manifest["spec"], manifest["inputs"], manifest["outputs"], manifest["content"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ReleaseError(
            f"{release / MANIFEST} is missing or damaged", remedy="Restore the release from a backup."
        ) from None
    if is_newer:
        raise ReleaseError(
            f"{release} has format {manifest['format']}, and this Crossfoot knows formats up to {RELEASE_FORMAT}",
            remedy="Upgrade Crossfoot.",
        )
    return manifest
