"""Running the stages in order under the warehouse's lock, and saying beforehand which would run."""

import errno
import os
import shutil
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import duckdb
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from crossfoot.errors import BusyError, CrossfootError, DataError, SpecError
from crossfoot.schemas.judge import Judge
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.context import Context, Report, Spreader, StageOutcome, View, on_this_machine
from crossfoot.tasks.fingerprints import Fingerprinter, difference
from crossfoot.tasks.folders import Folders, private_folder, read_manifest, write_private
from crossfoot.tasks.problems import write_problems
from crossfoot.tasks.stages import STAGES, Situation, Stage, position

_PATIENCE = 5.0  # seconds to wait for a busy warehouse
_LONG_RUN_BYTES = 1_000_000


@dataclass(frozen=True)
class RunResult:
    """`release` holds this run's tables (None if it stopped early); `published` if this run made it."""

    release: Path | None
    published: bool
    stages: tuple[StageOutcome, ...]


class Run:
    """One pass over the stages. The warehouse is taken at the first of them, and given back on exit."""

    def __init__(
        self, spec: Spec, out: Path | None, *, from_stage: str | None = None, until: str | None = None
    ) -> None:
        self.spec, self.folders = spec, Folders((out or spec.folder).resolve())
        self.spread: Spreader = on_this_machine
        self._forced_from = position(from_stage) if from_stage else len(STAGES)
        last = position(until) if until else len(STAGES) - 1
        if from_stage and self._forced_from > last:
            raise SpecError(f"--from {from_stage} comes after --until {until}")
        self.stages = [stage for stage in STAGES[: last + 1] if stage.applies(spec)]
        self._outcomes: list[StageOutcome] = []
        self._held, self._judge = ExitStack(), Judge()
        self._memo: dict[str, Any] = {}
        self._opened: tuple[Situation, Fingerprinter] | None = None
        self._before: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def warehouse(self) -> Warehouse:
        return (self._opened or self._open())[0].warehouse

    def result(self) -> RunResult:
        release = self.folders.latest() if self._outcomes[-1].name == STAGES[-1].name else None
        return RunResult(release, release not in (None, self._before), tuple(self._outcomes))

    def execute(self, stage: Stage) -> StageOutcome:
        started = time.perf_counter()
        with refusals_only(self.folders):
            now, fingerprinter = self._opened or self._open()
            reads, forced = stage.reads(now), position(stage.name) >= self._forced_from
            digests, stored = fingerprinter.of(reads), now.warehouse.fingerprint(stage.name)
            if stored and not forced and not difference(stored[0], digests) and not stage.lost(now):
                status, report = "reused", Report(**stored[1])
            else:
                view = View(self.spec, now.warehouse, reads, self._memo)
                self._prepare(stage)
                context = Context(
                    stage.name, view, self.folders, fingerprinter, self.spread, self._judge, forced, self._outcomes
                )
                work = import_module(f"crossfoot.tasks.{stage.name}").run
                # Sums of floats must not depend on the number of threads.
                with threadpool_limits(1, "blas"), now.warehouse.transaction():
                    status, report = "ran", work(context)
                    now.warehouse.prune(stage.name, keep=context.written)
                    now.warehouse.save_fingerprint(stage.name, stage.name, digests, asdict(report))
            if stage.name == "validate":
                write_problems(self.folders, now.warehouse.document("warnings"))
        self._outcomes.append(StageOutcome(stage.name, status, time.perf_counter() - started, report))
        return self._outcomes[-1]

    def _prepare(self, stage: Stage) -> None:
        """Start the audit's judge once DuckDB no longer needs every core. Free the loaded records for the audit."""
        if stage.name == "audit":
            self._memo.clear()
        elif position("validate") < position(stage.name) < position("audit") <= position(self.stages[-1].name):
            size = sum(path.stat().st_size for path in self.spec.paths(self.spec.census))
            if size > _LONG_RUN_BYTES and not self._judge.is_apart:
                self._held.enter_context(self._judge.getting_ready())

    def _open(self) -> tuple[Situation, Fingerprinter]:
        folders = self.folders
        with ExitStack() as held:
            try:
                held.enter_context(
                    FileLock(private_folder(folders.warehouse) / "lock", timeout=_PATIENCE, thread_local=False)
                )
            except Timeout:
                raise BusyError(
                    f"Another run holds the warehouse in {folders.out}", remedy="Run again when it has finished."
                ) from None
            self._before = folders.latest()
            if self._before and (other := read_manifest(self._before)["spec"]["name"]) != self.spec.name:
                raise SpecError(
                    f'{folders.out} holds the releases of the survey "{other}", not "{self.spec.name}"',
                    remedy="Give each survey its own --out folder.",
                )
            warehouse = Warehouse.open(folders.database, patience=_PATIENCE, memory=_memory())
            held.callback(warehouse.close)
            shutil.rmtree(folders.scratch, ignore_errors=True)
            held.callback(shutil.rmtree, private_folder(folders.scratch), ignore_errors=True)
            folders.problems.unlink(missing_ok=True)
            with warehouse.transaction():
                for stage in STAGES:
                    if not stage.applies(self.spec) and warehouse.fingerprint(stage.name):
                        warehouse.prune(stage.name, keep=())
                        warehouse.forget(stage.name)
            self._held = held.pop_all()
        self._opened = Situation(self.spec, warehouse, folders), Fingerprinter(self.spec, warehouse)
        return self._opened


def _memory() -> int | None:
    """DuckDB's share of the machine. The methods need the rest."""
    with suppress(AttributeError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 6
    return None


@contextmanager
def refusals_only(folders: Folders) -> Iterator[None]:
    """Let only our own messages out. A library's message may quote a respondent's answer."""
    try:
        yield
    except CrossfootError as error:
        raise error from None
    except Exception as error:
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


def plan(spec: Spec, out: Path | None) -> list[tuple[str, str, str]]:
    """Each stage, whether it would run ("run", "maybe" or "reuse"), and why. Changes nothing."""
    folders, steps = Folders((out or spec.folder).resolve()), []
    with refusals_only(folders), ExitStack() as held:
        warehouse = Warehouse.open(folders.database, read_only=True, patience=_PATIENCE)
        held.callback(warehouse.close)
        now, fingerprinter, unsettled = (Situation(spec, warehouse, folders), Fingerprinter(spec, warehouse), set())
        for stage in (stage for stage in STAGES if stage.applies(spec)):
            reads, stored = stage.reads(now), warehouse.fingerprint(stage.name)
            reason = (
                difference(stored[0], fingerprinter.of(reads)) or stage.lost(now) if stored else "it has not run yet"
            )
            writers = [warehouse.contents[key].stage for key in reads.contents if key in warehouse.contents]
            if reason:
                steps.append((stage.name, "run", reason))
            elif waiting := [name for name in dict.fromkeys(writers) if name in unsettled]:
                steps.append((stage.name, "maybe", f"only if {' or '.join(waiting)} changes what it reads"))
            else:
                steps.append((stage.name, "reuse", "nothing that it reads has changed"))
            if steps[-1][1] != "reuse":
                unsettled.add(stage.name)
    return steps
