"""Running the flow from this process, on a server that is named, served or temporary."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.logging.handlers import APILogHandler
from prefect.settings import get_current_settings, temporary_settings

from crossfoot.engine.runner import RunResult
from crossfoot.errors import CrossfootError, SpecError
from crossfoot.flows import Listener, Request
from crossfoot.flows.keeper import PATIENT, STARTUP_SECONDS, leased_server
from crossfoot.flows.release import CALLER, Caller, release
from crossfoot.flows.server import refuse_unreachable, refusing_server_faults

_HISTORY_SECONDS = 30


def run_on_prefect(request: Request, listener: Listener) -> RunResult:
    caller = Caller(listener)
    token = CALLER.set(caller)
    try:
        with _server(listener) as is_temporary:
            out = str(request.out.resolve()) if request.out else None
            with refusing_server_faults():
                state = release(
                    str(request.spec.resolve()), out, request.from_stage, request.until, request.dask, return_state=True
                )
                if is_temporary and state.state_details.flow_run_id:
                    listener.waiting("Saving the run's history")
                    _await_history(state.state_details.flow_run_id, caller.tasks)
    except CrossfootError as error:
        if caller.outcome is None:
            raise
        # The work is done, and a release may be out, so the server's trouble must not pass for a failure.
        listener.note(f"{error.problem}, so its history of this run may be incomplete.")
    finally:
        CALLER.reset(token)
    if isinstance(caller.outcome, RunResult):
        return caller.outcome
    raise caller.outcome or CrossfootError(f"The flow ended as {state.name}: {state.message}")


@contextmanager
def _server(listener: Listener) -> Iterator[bool]:
    """Point Prefect at a server, and say whether it is a temporary one."""
    named = get_current_settings().api.url
    with nullcontext(named) if named else leased_server(get_current_settings().home) as url:
        if url:
            with temporary_settings({"api.url": url}):
                refuse_unreachable()
                listener.note(f"Prefect: {url.removesuffix('/api')}")
                yield False
            return
    from prefect.server.api.server import SubprocessASGIServer

    listener.waiting("Starting a temporary Prefect server (10 to 30 s; --no-prefect skips it)")
    os.environ.update(PATIENT | os.environ)
    server = SubprocessASGIServer()
    try:
        try:
            server.start(STARTUP_SECONDS)
        except RuntimeError:
            raise SpecError(
                "A temporary Prefect server did not start",
                remedy=f"Check that {get_current_settings().home} can be written to, or run with --no-prefect.",
            ) from None
        with temporary_settings({"api.url": server.api_url}):
            yield True
    finally:
        server.stop()


def _await_history(flow_run: UUID, tasks: int) -> None:
    """Task states reach the server in the background, and are lost if it stops first."""
    APILogHandler().flush()
    deadline = time.monotonic() + _HISTORY_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            found = client.read_task_runs(flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=[flow_run])))
            if len(found) >= tasks and all(run.state and run.state.is_final() for run in found):
                return
            time.sleep(0.2)
