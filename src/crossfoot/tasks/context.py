"""What a stage works with: a view of what it declared, and the means to write its results."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from crossfoot.schemas.judge import Judge
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse, digest_of
from crossfoot.tasks.fingerprints import Fingerprinter, Reads
from crossfoot.tasks.folders import Folders


@dataclass(frozen=True)
class Report:
    """What a stage has to say. It reaches terminals, logs and Prefect, so it holds nobody's answers.

    `tables` are small ones for people to read, by title: each a list of rows.
    """

    summary: str
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


@dataclass(frozen=True)
class StageOutcome:
    """How a stage went: `status` is "ran" or "reused"."""

    name: str
    status: str
    seconds: float
    report: Report


@dataclass(frozen=True, eq=False)
class View:
    """The part of the warehouse that a stage declared. Reading anything else is our bug, and fails.

    `memo` keeps what is costly to load or build. The stages of one run share it.
    """

    spec: Spec
    warehouse: Warehouse
    reads: Reads
    memo: dict[str, Any] = field(default_factory=dict)

    def allow(self, *keys: str) -> None:
        if not any(key in self.reads.contents for key in keys):
            raise LookupError(f"{keys[0]} was read but not declared")

    def has(self, key: str) -> bool:
        self.allow(key)
        return key in self.warehouse.contents

    def table(
        self, name: str, columns: Sequence[str] | None = None, conditions: Mapping[str, str] | None = None
    ) -> Any:
        """Some columns as an Arrow table, with a column for each of the spec's `conditions`."""
        columns = self.warehouse.columns(name) if columns is None else columns
        used = [
            column for text in (conditions or {}).values() for column in self.spec.columns.expressions[text].columns
        ]
        for column in (*columns, *used):
            self.allow(f"{name}.{column}", name)
        return self.warehouse.arrow("bookkeeping.read", table=name, columns=columns, conditions=conditions or {})

    def document(self, name: str) -> Any:
        self.allow(name)
        return self.warehouse.document(name)


Job: TypeAlias = Callable[[View, Any], Any]
Spreader: TypeAlias = Callable[[View, Job, Sequence[Any]], Iterator[Any]]


def on_this_machine(view: View, job: Job, arguments: Sequence[Any]) -> Iterator[Any]:
    """Do a job for each argument in turn. Each gives an Arrow table."""
    return (job(view, argument) for argument in arguments)


@dataclass
class Context:
    stage: str
    view: View
    folders: Folders
    fingerprinter: Fingerprinter
    spread: Spreader
    judge: Judge
    forced: bool
    earlier: Sequence[StageOutcome]
    written: set[str] = field(default_factory=set)

    @property
    def spec(self) -> Spec:
        return self.view.spec

    @property
    def warehouse(self) -> Warehouse:
        return self.view.warehouse

    def write(self, table: str, batches: Iterable[Any]) -> None:
        self.warehouse.store(table, batches)
        self.register(table)

    def register(self, table: str, digest: str | None = None) -> None:
        """Make a table that SQL created known to later stages."""
        self.warehouse.register(table, self.stage, digest)
        self.written.add(table)

    def put(self, document: str, body: Any) -> None:
        self.warehouse.save_document(document, self.stage, body)
        self.written.add(document)

    def reuse(self, table: str, reads: Reads) -> Any:
        """If a table was made from exactly these reads, keep it and return its note. Otherwise None."""
        stored = self.warehouse.fingerprint(table)
        if self.forced or stored is None or stored[0] != self.fingerprinter.of(reads):
            return None
        self.written.add(table)
        return stored[1]

    def remember(self, table: str, reads: Reads, note: Any) -> None:
        """Record what a table was made from, so that `reuse` can keep it when the rest of the stage runs."""
        digests = self.fingerprinter.of(reads)
        self.warehouse.save_fingerprint(table, self.stage, digests, note)
        if table not in self.written:
            self.register(table, digest_of(digests))
