"""Spreading a stage's jobs over a Dask cluster.

Workers read Parquet from the warehouse's scratch folder and write their results there, so they must see
it at the same path. Only this process writes the warehouse, and no microdata goes through Dask or Prefect.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect_dask import DaskTaskRunner

from crossfoot.engine.context import Argument, Spreader
from crossfoot.engine.remote import RemoteJob, carry_out, exported
from crossfoot.engine.view import View
from crossfoot.errors import CrossfootError, SpecError
from crossfoot.release.folders import Folders

_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}


@contextmanager
def on_dask(address: str, folders: Folders) -> Iterator[Spreader]:
    """`address` is a scheduler's, or "local". Nothing is started or connected to until there is a job."""
    if address == "local":
        settings = _LOOPBACK | {"threads_per_worker": 1, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
        runner = DaskTaskRunner(cluster_kwargs=settings)
    else:
        runner = DaskTaskRunner(address=address, client_kwargs={"timeout": 15})
    with runner:
        yield partial(_spread, runner, address, folders)


def _spread(
    runner: DaskTaskRunner,
    address: str,
    folders: Folders,
    view: View,
    job: Callable[[View, Argument], pa.Table],
    arguments: Sequence[Argument],
) -> Iterator[pa.Table]:
    if not arguments:
        return
    try:
        workers = runner.client.nthreads()  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        workers = {}
    if not workers:
        raise SpecError(
            f"No Dask scheduler with workers answers at {address}", remedy="Start one, or use --dask local."
        )
    with exported(view, folders, job, arguments) as remotes:
        futures = [runner.submit(_work, {"remote": remote}) for remote in remotes]
        for remote, future in zip(remotes, futures, strict=True):
            if refusal := future.result():
                raise refusal
            yield pq.read_table(remote.result)


@task(name="job", task_run_name="job {remote.number}", cache_policy=NO_CACHE, persist_result=False)
def _work(remote: RemoteJob[Any]) -> CrossfootError | None:
    """A job that is lost with its worker is done again elsewhere, to the same effect."""
    return carry_out(remote)
