"""`crossfoot status` on the terminal."""

from contextlib import suppress
from pathlib import Path

from crossfoot.cli.terminal.results import show_waiting
from crossfoot.cli.terminal.screen import say, show_grid
from crossfoot.errors import ReleaseError, SpecError
from crossfoot.release.files import RESTORE, ReleaseFiles
from crossfoot.release.folders import Folders
from crossfoot.release.ledger import changing, faults_in, read_ledger


def show_status(folders: Folders, spec: Path, out: Path | None) -> None:
    if not folders.out.is_dir():
        raise SpecError(f"There is no folder {folders.out}")
    if folders.numbers() or folders.pending.exists():
        with suppress(PermissionError), changing(folders):  # a signer may look, but only the owner can tidy up
            pass
    ledger, faults, rows = read_ledger(folders), [], []
    for entry in ledger.entries:
        try:
            found = faults_in(folders, entry)
            verdict = "damaged" if found else "intact" if folders.release(entry.number).is_dir() else "gone"
        except PermissionError:
            found, verdict = [], "not yours to read"
        faults += [f"release {entry.number}: {fault}" for fault in found[:10]]
        state = entry.state + " (latest)" * (entry is ledger.latest)
        withdrawal = f"{_day(entry.withdrawn_at)}: {entry.reason}" if entry.state == "withdrawn" else ""
        rows.append([str(entry.number), state, _day(entry.published_at), entry.approved_by or "", withdrawal, verdict])
    if rows:
        show_grid(
            "Releases", ["Release", "State", "Published (UTC)", "Approved by", "Withdrawn", "Files"], rows, labels=6
        )
    else:
        say("Nothing has been published.")
    if waiting := ledger.waiting():
        faults += [
            f"pending: {fault}, so run again"
            for fault in ReleaseFiles(folders.pending).differences(waiting.outputs)[:10]
        ]
        say()
        show_waiting(folders.pending, spec, out)
    if faults:
        raise ReleaseError("Not every release is as it was published", faults, RESTORE)


def _day(time: str | None) -> str:
    return (time or "")[:16].replace("T", " ")
