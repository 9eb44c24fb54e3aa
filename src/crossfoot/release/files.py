"""Where each file of a release lies."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, TypeAlias

Side: TypeAlias = Literal["public", "internal"]

_BLOCK = 2**22  # bytes: so many that hashing seldom waits its turn among other threads
RESTORE = "A release never changes. Restore it from a backup, or withdraw it and publish again from the inputs."


def sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            digest.update(block)
    return digest.hexdigest()


class ReleaseFiles:
    """Of a release, or of the draft that is to become one. A file that the spec has no use for is absent."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.public, self.internal = folder, folder / "public", folder / "internal"
        self.manifest, self.withdrawal = folder / "manifest.json", folder / "withdrawn.json"
        self.expectations = self.internal / "expectations.json"
        self.page, self.workbook = self.public / "index.html", self.public / "tables.xlsx"
        self.structure = self.public / "sdmx" / "structure.xml"
        self.report = self.internal / "report.html"
        self.account = self.internal / "account.csv"
        self.weights = self.internal / "weights.parquet"
        self.controls = self.internal / "controls.csv"
        self.suppression, self.protection = self.internal / "suppression.csv", self.internal / "protection.parquet"
        self.coverage = self.internal / "coverage.csv"
        self.corrections = self.internal / "corrections.csv"
        self.imputations, self.review = self.internal / "imputations.csv", self.internal / "review.csv"
        self.distributions, self.records = self.internal / "distributions.csv", self.internal / "records.parquet"
        self.reinterview = self.internal / "reinterview.csv"
        self.measurement_variance = self.internal / "measurement_variance.csv"
        self.replicate_weights = self.internal / "replicate_weights.parquet"
        self.replicate_scales = self.internal / "replicate_scales.csv"

    def table(self, name: str, side: Side) -> Path:
        return self.folder / side / "tables" / f"{name}.csv"

    def exchange(self, name: str, form: str) -> Path:
        """A public table in one of the `formats`."""
        return (
            self.public
            / {"jsonstat": f"tables/{name}.json", "px": f"tables/{name}.px", "sdmx": f"sdmx/{name}.csv"}[form]
        )

    def analysis(self, name: str) -> Path:
        return self.internal / "analyses" / f"{name}.csv"

    def name_of(self, path: Path) -> str:
        """A file as the manifest lists it."""
        return path.relative_to(self.folder).as_posix()

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of every file but the manifest and the notice of withdrawal."""
        paths = sorted(path for path in self.folder.rglob("*") if path.is_file())
        return {self.name_of(path): sha256(path) for path in paths if path not in (self.manifest, self.withdrawal)}

    def differences(self, listed: Mapping[str, str]) -> list[str]:
        """How the files differ from some checksums, in words."""
        found = self.checksums()
        return [
            name
            + (" is missing" if name not in found else " has changed" if name in listed else " is not in the manifest")
            for name in sorted({*listed, *found})
            if listed.get(name) != found.get(name)
        ]
