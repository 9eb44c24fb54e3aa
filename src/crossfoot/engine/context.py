"""What a stage works with: a view of what it declared, and the means to write its results."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeVar

from crossfoot.engine.fingerprints import Fingerprinter
from crossfoot.engine.handovers import Body, Document, Handover, Table, from_json, to_json
from crossfoot.engine.preloading import preloading
from crossfoot.engine.report import StageOutcome
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.engine.view import View
from crossfoot.release.folders import Folders
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse, digest_of

if TYPE_CHECKING:
    import pyarrow as pa

Argument = TypeVar("Argument")


class Spreader(Protocol):
    """Does a job for each argument, here or elsewhere, and gives the results in order."""

    def __call__(
        self, view: View, job: Callable[[View, Argument], pa.Table], arguments: Sequence[Argument]
    ) -> Iterator[pa.Table]: ...


def on_this_machine(
    view: View, job: Callable[[View, Argument], pa.Table], arguments: Sequence[Argument]
) -> Iterator[pa.Table]:
    return (job(view, argument) for argument in arguments)


@dataclass
class Context:
    stage: str
    view: View
    folders: Folders
    fingerprinter: Fingerprinter
    spread: Spreader
    forced: bool
    earlier: Sequence[StageOutcome]
    progress: Callable[[str], None]
    remaining: Sequence[Stage] = ()
    written: set[str] = field(default_factory=set)

    @property
    def spec(self) -> Spec:
        return self.view.spec

    @property
    def warehouse(self) -> Warehouse:
        return self.view.warehouse

    @property
    def situation(self) -> Situation:
        return Situation(self.spec, self.warehouse, self.folders)

    def naming(self, steps: Sequence[str], results: Iterator[pa.Table]) -> Iterator[pa.Table]:
        """The results, with each one's step named while it is being made."""
        for step in steps:
            self.progress(step)
            yield next(results)
        yield from results  # which lets them clean up

    def meanwhile(self, records: int) -> AbstractContextManager[None]:
        """Preload the later stages while compiled code works on these `records`."""
        return preloading(self.remaining, self.spec, records)

    def write_table(self, table: Table, batches: Iterable[pa.Table]) -> None:
        self.warehouse.store(table.key, batches)
        self.register_table(table)

    def register_table(self, table: Table, digest: str | None = None, changed: Collection[str] | None = None) -> None:
        """Make a table known to later stages, after SQL has created it or `changed` some of its columns."""
        self._claim(table)
        table.refuse_unlike_declared(self.warehouse)
        self.warehouse.register(table.key, self.stage, digest, changed)

    def write_document(self, document: Document[Body], body: Body) -> None:
        self._claim(document)
        self.warehouse.save_document(document.key, self.stage, to_json(document.kind, body))

    def reuse(self, table: Table, reads: Reads, kind: type[Body]) -> Body | None:
        """If a table was made from exactly these reads, keep it and return its note. Otherwise None."""
        stored = self.warehouse.fingerprint(table.key)
        if self.forced or stored is None or stored[0] != self.fingerprinter.of(reads):
            return None
        self._claim(table)
        return from_json(kind, stored[1])

    def remember(self, table: Table, reads: Reads, note: object) -> None:
        """Record what a table was made from, so that `reuse` can keep it when the rest of the stage runs."""
        digests = self.fingerprinter.of(reads)
        self.warehouse.save_fingerprint(table.key, self.stage, digests, to_json(type(note), note))
        if table.key not in self.written:
            self.register_table(table, digest_of(digests))

    def _claim(self, handover: Handover) -> None:
        if handover.writer != self.stage:
            raise LookupError(f"{handover.key} is {handover.writer}'s to write, not {self.stage}'s")
        self.written.add(handover.key)
