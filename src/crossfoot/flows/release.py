"""The Prefect flow: one task a stage, with its log lines and artifacts, and an edge from each stage that it reads.

Only paths and stage names go in as parameters, and only reports come out, so no microdata reaches Prefect.
"""

import logging
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import coolname.data
import httpx
from prefect import flow, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.exceptions import FailedRun
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Failed

from crossfoot.engine.progress import at_most_every
from crossfoot.engine.report import Row, StageOutcome
from crossfoot.engine.runner import Run, RunResult
from crossfoot.engine.stage import Stage, position
from crossfoot.errors import BusyError, CrossfootError, counted
from crossfoot.flows import Listener, Request, signing
from crossfoot.flows.watch import announce, beating
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.folders import Folders
from crossfoot.release.ledger import folders_of
from crossfoot.release.manifest import read_manifest
from crossfoot.schemas.spec import load_spec
from crossfoot.tasks.pipeline import STAGES

if TYPE_CHECKING:
    StageName = str
else:
    StageName = Literal[tuple(stage.name for stage in STAGES)]  # a list to choose from in the UI
_SECONDS_A_LINE = 30
_BUSY_DELAYS: list[float] = [10, 20, 30, *[90] * 39]  # seconds; an hour in all


@dataclass
class Caller:
    """Somebody who waits for the flow in this process, and is handed its result or its refusal."""

    listener: Listener = field(default_factory=Listener)
    tasks: int = 0
    outcome: RunResult | CrossfootError | None = None


CALLER: ContextVar[Caller | None] = ContextVar("caller", default=None)
_UNDER_WAY: ContextVar[tuple[Run, list[StageOutcome | CrossfootError]]] = ContextVar("under way")


def _run_name() -> str:
    """Prefect makes up a name of an adjective and an animal. Any other is the operator's, and stays."""
    adjective, _, animal = flow_run.name.partition("-")
    config: dict[str, Any] = coolname.data.config
    lists = (part.get("words", ()) for key, part in config.items() if key.startswith("animal"))
    if not (adjective.isalpha() and any(animal in words for words in lists)):
        return str(flow_run.name)
    name = Path(flow_run.parameters["spec"]).parent.name
    with suppress(CrossfootError):
        name = load_spec(Path(flow_run.parameters["spec"])).name
    return f"{name} {datetime.now():%Y-%m-%d %H.%M.%S}"


@flow(name="crossfoot", flow_run_name=_run_name, persist_result=False)
def release(
    spec: str,
    out: str | None = None,
    from_stage: StageName | None = None,
    until: StageName | None = None,
    dask: str | None = None,
) -> State[Any]:
    """Run what is out of date, and publish a release.

    Args:
        spec: The path of the survey.toml.
        out: The folder for the warehouse and the releases. Default: the spec's folder.
        from_stage: Run this stage and the later ones even if nothing has changed.
        until: Stop after this stage.
        dask: The address of a Dask scheduler, or "local".
    """
    return _conduct(Request(Path(spec), Path(out) if out else None, from_stage, until, dask))


# Dask pickles the flow and the running task along with each job. They stay picklable because all
# that they do is call this module's functions, which reach the open warehouse through a context variable.
def _conduct(request: Request) -> State[Any]:
    waiting = CALLER.get()
    caller = waiting or Caller()
    try:
        if signing.suspensions():
            folders = folders_of(load_spec(request.spec), request.out)
            return _ending(RunResult(signing.collect_approval(folders), True, ()), is_attended=False)
        with beating():
            caller.outcome = result = _run_stages(request, caller, is_attended=waiting is not None)
    except CrossfootError as error:
        caller.outcome = error
        return Failed(message=str(error))
    state = _ending(result, is_attended=waiting is not None)
    code = read_manifest(result.pending).code if result.pending else None
    if deployment.id and (code or result.release) and not signing.is_asked_already(code) and result.pending:
        signing.ask(Folders(result.pending.parent), str(code))
    return state


def _run_stages(request: Request, caller: Caller, *, is_attended: bool) -> RunResult:
    with ExitStack() as held:
        run = Run(STAGES, load_spec(request.spec), request.out, from_stage=request.from_stage, until=request.until)
        held.enter_context(run)
        run.progress = _telling(caller.listener)
        held.callback(_UNDER_WAY.reset, _UNDER_WAY.set((run, [])))
        if request.dask:
            from crossfoot.flows.cluster import on_dask

            run.spread = held.enter_context(on_dask(request.dask, run.folders))
        states: dict[str, State[Any]] = {}
        for stage in run.stages:
            caller.listener.waiting(stage.name)
            caller.tasks += 1
            # A person at a terminal is told at once; an unattended run waits its turn.
            delays, upstream = [] if is_attended else _BUSY_DELAYS, [states[name] for name in run.upstream(stage)]
            states[stage.name], outcome = _as_task(stage, upstream, delays)
            caller.listener.finished(outcome)
        return run.result()


def _telling(listener: Listener) -> Callable[[str], None]:
    """A long stage's progress goes to its task's log too."""
    log = at_most_every(_SECONDS_A_LINE, lambda text: get_run_logger().info("%s", text))

    def tell(text: str) -> None:
        listener.progressing(text)
        log(text)

    return tell


def _ending(result: RunResult, *, is_attended: bool) -> State[Any]:
    """The run's last state. A new release is announced too: as waiting, as published, or as published but warned of."""
    if result.not_ready:
        return Completed(name="NotReady", message=f"The inputs are not ready: {result.not_ready}")
    if (folder := result.pending or result.release) is None:
        return Completed(message=f"Stopped after {result.stages[-1].name}")
    message = f"Nothing has changed since release {folder.name}"
    if result.pending or result.published:
        manifest = read_manifest(folder)
        name, count = f"release {manifest.release:04d}", len(manifest.warnings)
        message = f"{name.capitalize()} waits for approval" if result.pending else f"Published {name}"
        message += f", with {counted(count, 'warning')}" * bool(count)
        if result.published or result.stages[-1].status == "ran":
            event = "waiting" if result.pending else "warned" if count else "published"
            announce(f"crossfoot.release.{event}", f"{message}. The report is {ReleaseFiles(folder).report}")
    if not is_attended:
        print(f"{flow_run.name}: {message}", flush=True)  # for whoever watches `serve` or a worker
    return Completed(message=message)


def _as_task(stage: Stage, upstream: list[State[Any]], busy_delays: list[float]) -> tuple[State[Any], StageOutcome]:
    outcomes = _UNDER_WAY.get()[1]
    outcomes.clear()
    state = task(
        name=stage.name,
        task_run_name=stage.name,
        description=f"Writes {stage.description}.",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(busy_delays),
        retry_delay_seconds=busy_delays or None,
        retry_condition_fn=_was_busy,
    )(_execute)(stage.name, wait_for=upstream, return_state=True)
    if not outcomes:
        raise CrossfootError(f"Prefect did not run the stage {stage.name}: {state.message}")
    if isinstance(outcomes[-1], CrossfootError):
        raise outcomes[-1]
    return state, outcomes[-1]


def _execute(stage: str) -> State[Any]:
    run, outcomes = _UNDER_WAY.get()
    try:
        outcome = run.execute(STAGES[position(stage, STAGES)])
    except CrossfootError as error:
        outcomes.append(error)
        get_run_logger().error("%s", error)
        if isinstance(error, BusyError):
            raise
        _show_tables(
            run.spec.name, {"Problems": [{"problem": line.strip()} for line in (error.problem, *error.details)]}
        )
        return Failed(message=str(error))
    outcomes.append(outcome)
    _tell_prefect(run.spec.name, outcome)
    return Completed(name="Reused" if outcome.status == "reused" else "Completed", message=outcome.report.summary)


def _was_busy(*_: Any) -> bool:
    return any(isinstance(outcome, BusyError) for outcome in _UNDER_WAY.get()[1][-1:])


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect follows a refusal that has been logged already with a traceback of its own."""
    return not (record.exc_info and isinstance(record.exc_info[1], FailedRun | CrossfootError))


for _logger in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_logger).addFilter(_is_news)


def _tell_prefect(survey: str, outcome: StageOutcome) -> None:
    logger = get_run_logger()
    logger.info("%s %s: %s", outcome.name, outcome.status, outcome.report.summary)
    for warning in outcome.report.warnings:
        logger.warning("%s", warning)
    _show_tables(survey, outcome.report.tables)


def _show_tables(survey: str, tables: Mapping[str, list[Row]]) -> None:
    for title, rows in tables.items():
        if rows:
            key = re.sub("[^a-z0-9]+", "-", f"{survey} {title}".lower()).strip("-")
            try:
                create_table_artifact(rows, key=key, description=title)
            except httpx.HTTPError:  # after Prefect's own retries; the stage's work stands all the same
                get_run_logger().warning("The server would not take the artifact %s", title)
