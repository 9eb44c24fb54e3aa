"""Turning a draft into a release, so that not even a power cut can leave a partial one."""

import errno
import os
import shutil
from pathlib import Path

from crossfoot.errors import SpecError
from crossfoot.release.files import ReleaseFiles


def group_id(name: str) -> int:
    """Of a Unix group that we can hand files to."""
    try:
        import grp

        number = grp.getgrnam(name).gr_gid
    except (ImportError, KeyError):
        raise SpecError(
            f'release: this machine has no group "{name}"', remedy="Create it, or leave group out."
        ) from None
    if os.geteuid() and number not in (os.getegid(), *os.getgroups()):
        raise SpecError(
            f'release: you are not in the group "{name}"', remedy="Whoever runs Crossfoot must belong to it."
        )
    return number


def seal(folder: Path, group: str | None, *, is_public: bool) -> None:
    """Put every file on the disk and make it read-only. All but a public release's public files are confidential."""
    public, number = ReleaseFiles(folder).public, group_id(group) if group else None
    allowed = _as_umask_allows(folder.parent)
    for path in (*folder.rglob("*"), folder):
        flush(path)
        mode = 0o400 if path.is_file() else 0o700
        if is_public and (path == folder or path.is_relative_to(public)):
            mode |= allowed & (0o444 if path.is_file() else 0o555)
        if number is not None:
            os.chown(path, -1, number)
            mode |= 0o040 if path.is_file() else 0o050
        path.chmod(mode)


def _as_umask_allows(place: Path) -> int:
    """Asked of a new folder, since reading the umask means changing it for every thread."""
    probe = place / "probe"
    probe.mkdir(exist_ok=True)
    mode = probe.stat().st_mode
    probe.rmdir()
    return mode


def move(folder: Path, target: Path) -> None:
    """By one rename. On another disk, the folder is first copied beside its target."""
    target.parent.mkdir(exist_ok=True)
    try:
        folder.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        beside = target.with_name(".incoming")
        shutil.rmtree(beside, ignore_errors=True)
        shutil.copytree(folder, beside)
        for path in (*beside.rglob("*"), beside):
            shutil.chown(path, group=(folder / path.relative_to(beside)).stat().st_gid)
            flush(path)
        beside.rename(target)
        shutil.rmtree(folder)
    flush(target.parent)


def write_whole(path: Path, text: str, scratch: Path) -> None:
    """A small file that is there whole, or not at all."""
    unfinished = scratch / f".{path.name}"
    unfinished.write_text(text, encoding="utf-8")
    flush(unfinished)
    unfinished.replace(path)
    flush(path.parent)


def flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
