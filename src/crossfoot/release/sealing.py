"""Turning a draft into a release, so that not even a power cut can leave a partial one."""

import os
from pathlib import Path

from crossfoot.release.files import ReleaseFiles


def seal(folder: Path) -> None:
    """Put every file on the disk and make it read-only."""
    public = ReleaseFiles(folder).public
    for path in (*folder.rglob("*"), folder):
        flush(path)
        if path.is_file():
            path.chmod(path.stat().st_mode & (0o444 if path.is_relative_to(public) else 0o400))


def flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
