"""What the machine that we run on has to give."""

import ctypes
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_ALLOCATION = {-1: 2**26, -3: 2**25}  # bytes: M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


def memory(root: Path = Path("/")) -> int | None:
    """In bytes, if the system will say. A container or a service may be allowed less than there is."""
    limits = _group_limits(root)
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=None)


def _group_limits(root: Path) -> list[int]:
    """Of this process's control group and of each above it, in either version of Linux's control groups."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            for group in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents):
                with suppress(OSError, ValueError):  # no limit reads "max"
                    limits.append(int((root / "sys/fs/cgroup" / mount / group / name).read_text()))
    return limits


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of arrays that were freed, rather than fetch it from the system again and again."""
    if library := _glibc():
        for option, size in _ALLOCATION.items():
            library.mallopt(option, size)


def return_freed_memory() -> None:
    if library := _glibc():
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    with suppress(AttributeError, ValueError, OSError):
        return ctypes.CDLL(None) if os.confstr("CS_GNU_LIBC_VERSION") else None
    return None
