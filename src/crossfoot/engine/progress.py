"""Saying how far a long stage has come, even while it is inside one long step."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

QUIET_SECONDS = 4.0  # a stage that is done by then says nothing
_TICK = 1.0


@contextmanager
def ticking(stage: str, tell: Callable[[str], None]) -> Iterator[Callable[[str], None]]:
    """Gives the function by which the stage names its step. `tell` hears it every second, with the time so far."""
    started, done, steps = time.monotonic(), threading.Event(), ["working"]

    def tick() -> None:
        while not done.wait(max(started + QUIET_SECONDS - time.monotonic(), _TICK)):
            tell(f"{stage}: {steps[0]} ({time.monotonic() - started:.0f} s)")

    def name_step(text: str) -> None:
        steps[0] = text

    ticker = threading.Thread(target=copy_context().run, args=(tick,), daemon=True)
    ticker.start()
    try:
        yield name_step
    finally:
        done.set()
        ticker.join()


def at_most_every(seconds: float, tell: Callable[[str], None]) -> Callable[[str], None]:
    """For a log, in which a line cannot be rewritten. Each stage's first line gets through."""
    last: dict[str, float] = {}

    def sometimes(text: str) -> None:
        if time.monotonic() - last.get(stage := text.partition(":")[0], -math.inf) >= seconds:
            last[stage] = time.monotonic()
            tell(text)

    return sometimes
