"""Running the stages in order under the warehouse's lock."""

import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout
from threadpoolctl import ThreadpoolController

from crossfoot import machine
from crossfoot.engine.checking import check_spec
from crossfoot.engine.context import Context, Spreader, on_this_machine
from crossfoot.engine.fingerprints import Fingerprinter, difference
from crossfoot.engine.preloading import RECORD_BYTES, preloading
from crossfoot.engine.progress import ticking
from crossfoot.engine.refusals import refusals_only
from crossfoot.engine.report import Report, StageOutcome
from crossfoot.engine.stage import Situation, Stage, position
from crossfoot.engine.view import Cache, View
from crossfoot.errors import BusyError, CrossfootError, SpecError
from crossfoot.release.folders import private_folder
from crossfoot.release.ledger import changing, folders_of, read_ledger
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse

PATIENCE = 5.0  # seconds to wait for a busy warehouse


@dataclass(frozen=True)
class RunResult:
    """`release` holds this run's tables, and is `published` if this run made it.

    It is None if the run stopped early, if the release is `pending` approval, or if the inputs are `not_ready`.
    """

    release: Path | None
    published: bool
    stages: tuple[StageOutcome, ...]
    pending: Path | None = None
    not_ready: str = ""


@cache
def _libraries(_modules: int) -> ThreadpoolController:
    """Looking for them is slow, and only an import can bring another."""
    return ThreadpoolController()


class Run:
    """One pass over the stages. The warehouse is taken at the first of them, and given back on exit."""

    def __init__(
        self,
        pipeline: Sequence[Stage],
        spec: Spec,
        out: Path | None,
        *,
        from_stage: str | None = None,
        until: str | None = None,
    ) -> None:
        self.spec, self.folders = spec, folders_of(spec, out)
        self._pipeline = pipeline
        self.spread: Spreader = on_this_machine
        self.progress: Callable[[str], None] = lambda _: None
        self._forced_from = position(from_stage, pipeline) if from_stage else len(pipeline)
        last = position(until, pipeline) if until else len(pipeline) - 1
        if from_stage and self._forced_from > last:
            raise SpecError(f"--from {from_stage} comes after --until {until}")
        self.stages = [stage for stage in pipeline[: last + 1] if stage.applies(spec)]
        check_spec(self.stages, spec, self.folders)
        self._not_ready = "".join(stage.reason_to_wait(spec) for stage in self.stages)
        self.stages = [] if self._not_ready else self.stages
        self._outcomes: list[StageOutcome] = []
        self._held = ExitStack()
        self._cache: Cache = {}
        self._opened: tuple[Situation, Fingerprinter] | None = None
        self._next_number = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def warehouse(self) -> Warehouse:
        return (self._opened or self._open())[0].warehouse

    def result(self) -> RunResult:
        outcomes = tuple(self._outcomes)
        if not outcomes or outcomes[-1].name != self._pipeline[-1].name:
            return RunResult(None, False, outcomes, not_ready=self._not_ready)
        ledger = read_ledger(self.folders)
        if ledger.waiting():
            return RunResult(None, False, outcomes, self.folders.pending)
        return RunResult(ledger.latest_folder, ledger.next_number > self._next_number, outcomes)

    def upstream(self, stage: Stage) -> list[str]:
        """The stages of this run whose results a stage reads, once those before it are done."""
        done = [outcome.name for outcome in self._outcomes]
        if self._opened is None:
            return []
        now = self._opened[0]
        try:
            with refusals_only(self.folders):
                return [name for name in stage.reads(now).writers(now.warehouse) if name in done]
        except CrossfootError:  # the stage itself is about to raise it
            return done[-1:]

    def execute(self, stage: Stage) -> StageOutcome:
        started = time.perf_counter()
        with refusals_only(self.folders), ticking(stage.name, self.progress) as step:
            now, fingerprinter = self._opened or self._open()
            reads, forced = stage.reads(now), self._pipeline.index(stage) >= self._forced_from
            stored, remaining = now.warehouse.fingerprint(stage.name), self.stages[self.stages.index(stage) :]
            # A first run has a better time for the later stages' libraries: while it reads the files.
            ahead = remaining if stored else [stage]
            with preloading(ahead, self.spec, fingerprinter.unread_bytes(reads) // RECORD_BYTES):
                digests = fingerprinter.of(reads)
            if stored and not forced and not difference(stored[0], digests) and not stage.reason_to_rerun(now):
                status, report = "reused", Report(**stored[1])
            else:
                view = View(self.spec, now.warehouse, reads, self._cache)
                context = Context(
                    stage.name, view, self.folders, fingerprinter, self.spread, forced, self._outcomes, step, remaining
                )
                status, report = "ran", self._work(stage, context, digests)
            stage.afterwards(now)
        self._outcomes.append(StageOutcome(stage.name, status, time.perf_counter() - started, report))
        return self._outcomes[-1]

    def _work(self, stage: Stage, context: Context, digests: Mapping[str, str]) -> Report:
        warehouse = context.warehouse
        if stage.clears_cache:
            self._cache.clear()
        for later in context.remaining:
            later.load_ahead()
        work = import_module(stage.work).run
        # Sums of floats must not depend on the number of threads.
        with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"), warehouse.transaction():
            report: Report = work(context)
            warehouse.prune(stage.name, keep=context.written)
            warehouse.save_fingerprint(stage.name, stage.name, digests, asdict(report))
        warehouse.release_memory()
        return report

    def _open(self) -> tuple[Situation, Fingerprinter]:
        folders = self.folders
        with ExitStack() as held:
            try:
                held.enter_context(
                    FileLock(private_folder(folders.warehouse) / "lock", timeout=PATIENCE, thread_local=False)
                )
            except Timeout:
                raise BusyError(
                    f"Another run holds the warehouse in {folders.out}", remedy="Run again when it has finished."
                ) from None
            with changing(folders) as ledger:
                self._next_number = ledger.next_number
            # The methods need the rest of the memory.
            warehouse = Warehouse.open(folders.database, patience=PATIENCE, memory=(machine.memory() or 0) // 6)
            held.callback(warehouse.close)
            shutil.rmtree(folders.scratch, ignore_errors=True)
            held.callback(shutil.rmtree, private_folder(folders.scratch), ignore_errors=True)
            folders.problems.unlink(missing_ok=True)
            folders.failed_expectations.unlink(missing_ok=True)
            shutil.rmtree(folders.releases / ".draft", ignore_errors=True)  # where format 1 kept it
            with warehouse.transaction():
                for stage in self._pipeline:
                    if not stage.applies(self.spec) and warehouse.fingerprint(stage.name):
                        warehouse.prune(stage.name, keep=())
                        warehouse.forget(stage.name)
            self._held = held.pop_all()
        self._opened = Situation(self.spec, warehouse, folders), Fingerprinter(self.spec, warehouse)
        return self._opened
