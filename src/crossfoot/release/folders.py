"""Where a survey's warehouse and releases are kept."""

import os
import re
from dataclasses import dataclass
from pathlib import Path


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
    def raw(self) -> Path:
        return self.warehouse / "raw"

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
        return self.warehouse / "draft"

    @property
    def pending(self) -> Path:
        return self.out / "pending"

    @property
    def ledger(self) -> Path:
        return self.out / "releases.json"

    @property
    def failed_expectations(self) -> Path:
        return self.out / "failed_expectations.json"

    def release(self, number: int) -> Path:
        return self.releases / f"{number:04d}"

    def numbers(self) -> list[int]:
        """Of the release folders that are there."""
        return sorted(int(path.name) for path in self.releases.glob("*") if re.fullmatch(r"\d{4,}", path.name))


def private_folder(path: Path) -> Path:
    """Make a folder that only its owner can enter."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.mkdir(mode=0o700, exist_ok=True)
    return path


def write_private(path: Path, text: str) -> None:
    path.unlink(missing_ok=True)
    with open(path, "w", encoding="utf-8", newline="", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
