"""Loading the stages' libraries while compiled code leaves Python idle."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module

from crossfoot.engine.stage import Stage
from crossfoot.schemas.spec import Spec

RECORD_BYTES = 50  # in a file, roughly
_MANY = 200_000  # records
_TURN = 0.0002  # seconds for which a thread that imports may keep the others waiting


@contextmanager
def preloading(stages: Sequence[Stage], spec: Spec, records: int) -> Iterator[None]:
    """While compiled code works on these `records`, if they are many, another thread gets the stages ready.

    It goes as far as time allows. This thread must import none of our modules.
    """
    if records < _MANY:
        yield
        return
    pool, usual = ThreadPoolExecutor(1), sys.getswitchinterval()
    sys.setswitchinterval(_TURN)
    try:
        for stage in stages:
            pool.submit(import_module, stage.work)  # a failure comes again when the stage runs
        for stage in stages:
            pool.submit(stage.warm_up, spec)
        yield
    finally:
        pool.shutdown(cancel_futures=True)
        sys.setswitchinterval(usual)
