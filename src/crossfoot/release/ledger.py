"""releases.json: every release that there has been, and which of them stands.

The folders change first and the ledger follows, so whatever a kill leaves undone is seen and finished later.
"""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from crossfoot.errors import BusyError, DataError, ReleaseError, SpecError
from crossfoot.release.files import ReleaseFiles, sha256
from crossfoot.release.folders import Folders, private_folder
from crossfoot.release.manifest import Manifest, figure_digests, read_manifest
from crossfoot.release.sealing import write_whole
from crossfoot.schemas.spec import Spec

_FORMAT = 1
_PATIENCE = 60.0  # seconds; it is held only while a release is sealed and moved


@dataclass
class Entry:
    """`figures` and `manifest` are digests, by which we know its figures again and its manifest unaltered."""

    number: int
    state: Literal["published", "withdrawn"] = "published"
    published_at: str | None = None
    withdrawn_at: str | None = None
    approved_by: str | None = None
    reason: str | None = None
    content: str = ""
    figures: list[str] = field(default_factory=list)
    manifest: str = ""


@dataclass
class _Stored:
    format: int
    latest: int | None
    releases: list[Entry]


@dataclass
class Ledger:
    folders: Folders
    entries: list[Entry]

    @property
    def latest(self) -> Entry | None:
        """The last release that is published, and still there."""
        standing = (entry for entry in reversed(self.entries) if entry.state == "published")
        return next((entry for entry in standing if self.folders.release(entry.number).is_dir()), None)

    @property
    def latest_folder(self) -> Path | None:
        return self.folders.release(self.latest.number) if self.latest else None

    @property
    def next_number(self) -> int:
        return max((entry.number for entry in self.entries), default=0) + 1

    @property
    def lost(self) -> list[Entry]:
        """The published releases whose folders are gone."""
        return [e for e in self.entries if e.state == "published" and not self.folders.release(e.number).is_dir()]

    def is_latest(self, content: str) -> bool:
        return self.latest is not None and self.latest.content == content

    def waiting(self) -> Manifest | None:
        """The manifest of the release that waits for approval. A damaged one counts for nothing."""
        if self.folders.pending.is_dir():
            with suppress(ReleaseError, SpecError):
                manifest = read_manifest(self.folders.pending)
                is_out = any(e.number >= manifest.release and e.content == manifest.content for e in self.entries)
                return None if is_out else manifest
        return None

    def refuse_withdrawn(self, folder: Path, outputs: Mapping[str, str], reissue: int | None) -> None:
        """Refuse a release that repeats every table of a withdrawn one, unless the latest has them all too."""
        withdrawn = [entry for entry in self.entries if entry.state == "withdrawn" and entry.figures]
        same = self._repeated(withdrawn, folder, figure_digests(outputs))
        if latest := self.latest:
            standing = self._repeated(same, self.folders.release(latest.number), latest.figures)
            same = [entry for entry in same if entry not in standing]
        if same and same[-1].number != reissue:
            raise ReleaseError(
                f"These are the figures of release {same[-1].number}, which was withdrawn",
                [f"the reason: {same[-1].reason}"],
                f"Correct the inputs. If the figures were right, set reissue = {same[-1].number} in [release].",
            )

    def _repeated(self, entries: list[Entry], folder: Path, figures: list[str]) -> list[Entry]:
        """The digests serve even if a folder is gone. The files serve if other software has changed a last digit."""
        if not entries:
            return []
        from crossfoot.release.likeness import has_all, public_figures  # only now, since it loads pandas

        own = public_figures(folder)
        return [
            entry
            for entry in entries
            if set(figures).issuperset(entry.figures)
            or has_all(own, public_figures(self.folders.release(entry.number)))
        ]


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def folders_of(spec: Spec, out: Path | None) -> Folders:
    """Where a survey's releases are, unless another's are there."""
    folders = Folders((out or spec.folder).resolve())
    for folder in [*map(folders.release, folders.numbers()[-1:]), folders.pending]:
        with suppress(ReleaseError, DataError, OSError):
            if ReleaseFiles(folder).manifest.exists() and (other := read_manifest(folder).spec["name"]) != spec.name:
                raise SpecError(
                    f'{folders.out} holds the releases of the survey "{other}", not "{spec.name}"',
                    remedy="Give each survey its own --out folder.",
                )
    return folders


def read_ledger(folders: Folders) -> Ledger:
    """As stored, and brought up to date with the folders. Nothing is written."""
    entries = {entry.number: entry for entry in _stored(folders)}
    for number in folders.numbers():
        files = ReleaseFiles(folders.release(number))
        if number not in entries:
            entries[number] = Entry(number)
        if not (entry := entries[number]).content:
            with suppress(ReleaseError, SpecError):  # a damaged release keeps its number all the same
                manifest = read_manifest(files.folder)
                entry.published_at, entry.approved_by, entry.content = (
                    manifest.created,
                    manifest.approved_by,
                    manifest.content,
                )
                entry.figures, entry.manifest = figure_digests(manifest.outputs), sha256(files.manifest)
        if entry.state == "published" and files.withdrawal.exists():
            entry.state = "withdrawn"
            with suppress(ValueError, KeyError):
                notice = json.loads(files.withdrawal.read_text(encoding="utf-8"))
                entry.withdrawn_at, entry.reason = notice["withdrawn_at"], notice["reason"]
    return Ledger(folders, [entries[number] for number in sorted(entries)])


_ADAPTER = TypeAdapter(_Stored)


def _stored(folders: Folders) -> list[Entry]:
    try:
        stored = json.loads(folders.ledger.read_text(encoding="utf-8"))
        if stored["format"] > _FORMAT:
            raise ReleaseError(f"{folders.ledger} has format {stored['format']}", remedy="Upgrade Crossfoot.")
        return _ADAPTER.validate_python(stored).releases
    except FileNotFoundError:
        return []
    except (ValueError, KeyError, TypeError):
        raise ReleaseError(
            f"{folders.ledger} is damaged",
            remedy="Restore it from a backup. Or delete it, and it is made again from the folders that are there.",
        ) from None


@contextmanager
def changing(folders: Folders) -> Iterator[Ledger]:
    """The ledger, while nobody else may change the releases. Afterwards it is made to agree with the folders."""
    try:
        with FileLock(private_folder(folders.warehouse) / "ledger.lock", timeout=_PATIENCE):
            _settle(folders)
            yield read_ledger(folders)
            _settle(folders)
    except Timeout:
        raise BusyError(f"Another command is changing the releases in {folders.out}", remedy="Try again.") from None


def _settle(folders: Folders) -> None:
    ledger = read_ledger(folders)
    for entry in (entry for entry in ledger.entries if entry.state == "withdrawn"):
        files = ReleaseFiles(folders.release(entry.number))
        if files.folder.is_dir() and not files.withdrawal.exists():
            _post_notice(folders, entry)
        if files.public.is_dir() and files.public.stat().st_mode & 0o077:
            files.public.chmod(0o700)
    _save(ledger)
    if ledger.waiting() is None:
        discard_pending(folders)


def _save(ledger: Ledger) -> None:
    folders = ledger.folders
    stored = _Stored(_FORMAT, ledger.latest.number if ledger.latest else None, ledger.entries)
    text = json.dumps(asdict(stored), indent=1, ensure_ascii=False) + "\n"
    if ledger.entries and not (folders.ledger.exists() and folders.ledger.read_text(encoding="utf-8") == text):
        write_whole(folders.ledger, text, folders.out)


def discard_pending(folders: Folders) -> None:
    """Moved away first, so that half of it is never left to wait."""
    away = folders.warehouse / "discarded"
    shutil.rmtree(away, ignore_errors=True)
    if folders.pending.is_dir() and ReleaseFiles(folders.pending).manifest.exists():
        shutil.move(folders.pending, away)
        shutil.rmtree(away)


def _post_notice(folders: Folders, entry: Entry) -> None:
    notice = json.dumps({"withdrawn_at": entry.withdrawn_at, "reason": entry.reason}, ensure_ascii=False)
    write_whole(ReleaseFiles(folders.release(entry.number)).withdrawal, notice + "\n", folders.releases)


def withdraw(folders: Folders, number: int, reason: str) -> Ledger:
    """Mark a release as withdrawn, and close its public folder. Its files stay as they are."""
    if not reason.strip():
        raise SpecError("A withdrawal needs its --reason")
    if not read_ledger(folders).entries:
        raise SpecError(f"There is no release in {folders.out}")
    with changing(folders) as ledger:
        entry = next((entry for entry in ledger.entries if entry.number == number), None)
        if entry is None or entry.state == "withdrawn":
            fault = (
                f"Release {number} was withdrawn already" if entry else f"There is no release {number} in {folders.out}"
            )
            raise SpecError(fault, remedy="crossfoot status lists the releases.")
        entry.state, entry.withdrawn_at, entry.reason = "withdrawn", timestamp(), reason.strip()
        if folders.release(number).is_dir():
            _post_notice(folders, entry)
        else:
            _save(ledger)
    return ledger


def faults_in(folders: Folders, entry: Entry) -> list[str]:
    """How a release differs from what was published. A withdrawn one may have been taken away."""
    files = ReleaseFiles(folders.release(entry.number))
    if not files.folder.is_dir():
        return ["its folder is gone"] * (entry.state == "published")
    if not files.manifest.exists() or sha256(files.manifest) != entry.manifest:
        return ["manifest.json is missing or has changed"]
    return files.differences(read_manifest(files.folder).outputs)
