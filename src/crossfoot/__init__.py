"""Census and survey tables that add up exactly, with standard errors that count every source of error.

`run` does what the command does; `crossfoot.methods` offers each method on frames and arrays.
"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from crossfoot.errors import BusyError, CrossfootError, DataError, MethodError, ReleaseError, SpecError

if TYPE_CHECKING:
    from crossfoot.engine.runner import RunResult

__all__ = ["BusyError", "CrossfootError", "DataError", "MethodError", "ReleaseError", "SpecError", "run"]


def run(
    spec: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    from_stage: str | None = None,
    until: str | None = None,
    prefect: bool = True,
    dask: str | None = None,
) -> "RunResult":
    """Run what is out of date and publish a release, as `crossfoot run` does.

    The result has `release` (its folder), `published` (whether this run made it), `stages`, and
    `pending` (the folder, if it waits for approval).
    A refusal is raised as the `CrossfootError` whose `exit_code` the command would give.
    """
    from crossfoot.flows import Request, start

    return start(Request(Path(spec), None if out is None else Path(out), from_stage, until, dask), prefect=prefect)
