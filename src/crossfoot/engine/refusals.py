"""Turning whatever goes wrong into one of our own errors."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from crossfoot.errors import CrossfootError, DataError
from crossfoot.release.folders import Folders, write_private


@contextmanager
def refusals_only(folders: Folders) -> Iterator[None]:
    """Let only our own messages out. A library's message may quote a respondent's answer."""
    try:
        yield
    except CrossfootError as error:
        raise error from None
    except Exception as error:
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":  # DuckDB's word for Ctrl-C
            raise KeyboardInterrupt from None
        raise _refusal(error, folders) from None


def _refusal(error: Exception, folders: Folders) -> CrossfootError:
    is_storage = isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException)
    if is_storage or (isinstance(error, OSError) and error.errno):
        full = getattr(error, "errno", 0) in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error)
        cause = "the disk is full" if full else getattr(error, "strerror", None) or "the warehouse could not be written"
        return DataError(
            f"Cannot use {getattr(error, 'filename', None) or folders.out}: {cause}",
            remedy="Check the room on the disk and the folder's permissions, and run again. "
            "Earlier releases are untouched.",
        )
    if isinstance(error, MemoryError | duckdb.OutOfMemoryException):
        return CrossfootError("The machine ran out of memory or of temporary disk space", remedy="See docs/limits.md.")
    crash = folders.warehouse / "crash.txt"
    with suppress(OSError):
        write_private(crash, "".join(traceback.format_exception(error)))
    return CrossfootError(
        f"Crossfoot failed with {type(error).__name__}. This is our bug. Traceback:",
        "".join(traceback.format_tb(error.__traceback__)).splitlines(),
        f"The full message is in {crash}. It may quote confidential data, so read it before you pass it on.",
    )
