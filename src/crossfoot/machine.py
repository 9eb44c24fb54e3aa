"""What the machine that we run on has to give."""

import os
from contextlib import suppress


def memory() -> int | None:
    """In bytes, if the system will say."""
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None
