"""The DuckDB file in which the stages leave their results for each other."""

import glob
import hashlib
import json
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
from numpy.typing import NDArray

from crossfoot import machine
from crossfoot.errors import BusyError, DataError
from crossfoot.sql.lent import Lent
from crossfoot.sql.statements import FOLDER, OFFLINE, anywhere_alike, in_memory, render

MIGRATIONS = sorted((FOLDER / "migrations").glob("*.sql"))
_READABLE = 1  # the oldest format that can be read without its migrations
_SETTINGS: dict[str, Any] = {
    "storage_compatibility_version": "v1.4.0",  # the oldest DuckDB that can open the file
    "allocator_bulk_deallocation_flush_threshold": "32MB",  # freed memory goes back to the system
    "max_vacuum_tasks": 0,  # tables are replaced whole, so tidying their row groups is wasted time
}
_BATCH, _MANY = 2**17, 2**22  # rows
_CODED = "ENUM("
_KEPT = 2**27  # bytes


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


def literal_path(path: Path) -> str:
    """A path for DuckDB's readers, which would take * or [ in it for a pattern."""
    return glob.escape(str(path))


def _as_text(table: Any) -> Any:
    """An Arrow table without the dictionaries that stand for text which is stored as numbers."""
    for place, field in enumerate(table.schema):
        if hasattr(field.type, "index_type"):
            table = table.set_column(place, field.name, table[place].cast(field.type.value_type))
    return table


@dataclass(frozen=True)
class Content:
    """A table, a column ("table.column") or a document, with the stage that wrote it."""

    owner: str
    stage: str
    digest: str


class Warehouse:
    def __init__(self, connection: duckdb.DuckDBPyConnection, memory: int | None = None) -> None:
        self._memory = memory
        self.lent = Lent()
        self._connection = anywhere_alike(connection)
        self._contents: dict[str, Content] | None = None
        self._documents: dict[Content, str] = {}
        self._known: dict[tuple[str, ...], list[tuple[Any, ...]]] = {}  # about the tables, until one changes

    @classmethod
    def open(cls, path: Path, *, read_only: bool = False, patience: float = 0.0, memory: int | None = None) -> Self:
        """Open the file, bringing it up to this version's format. Read-only, it stays as it is, or is empty."""
        if read_only and not path.exists():
            return cls.empty()
        config = OFFLINE | _SETTINGS | ({"memory_limit": f"{memory}B"} if memory else {})
        deadline = time.monotonic() + patience
        while True:
            try:
                warehouse = cls(duckdb.connect(path, read_only=read_only, config=config), memory)
                break
            except duckdb.Error as error:
                if not isinstance(error, duckdb.ConnectionException) and "lock" not in str(error).lower().split():
                    raise DataError(
                        f"The warehouse {path} cannot be opened ({type(error).__name__})",
                        remedy="Check that the disk has room. If the file is damaged, move it away: "
                        "the next run rebuilds it.",
                    ) from None
                if time.monotonic() > deadline:
                    raise BusyError(
                        f"Another program has the warehouse open: {path}",
                        remedy="Close that connection, even if it only reads, and run again.",
                    ) from None
                time.sleep(0.2)
        version = warehouse._format()
        if version > len(MIGRATIONS):
            warehouse.close()
            raise DataError(
                f"The warehouse {path} has format {version}, and this Crossfoot knows formats up to {len(MIGRATIONS)}",
                remedy="Upgrade Crossfoot, or use another --out folder.",
            )
        if not read_only:
            warehouse._migrate(version)
        elif version < _READABLE:
            warehouse.close()
            return cls.empty()
        return warehouse

    @classmethod
    def empty(cls) -> Self:
        warehouse = cls(in_memory())
        warehouse._migrate(0)
        return warehouse

    @classmethod
    def from_export(cls, folder: Path) -> Self:
        """A read-only stand-in over the Parquet files that `export` wrote."""
        warehouse = cls(in_memory())
        for number, table in enumerate(json.loads((folder / "tables.json").read_text())):
            warehouse.run("bookkeeping.view_of_file", table=table, path=literal_path(folder / f"{number}.parquet"))
        return warehouse

    def export(self, folder: Path, tables: Mapping[str, Sequence[str]]) -> None:
        tables = {**tables, **{name: self.columns(name) for name in ("documents", "contents")}}
        for number, (table, columns) in enumerate(tables.items()):
            self.run("bookkeeping.export", table=table, columns=columns, path=folder / f"{number}.parquet")
        (folder / "tables.json").write_text(json.dumps(list(tables)))

    def close(self) -> None:
        self._connection.close()

    def _format(self) -> int:
        return int(self.rows("bookkeeping.format")[0][0]) if ("format",) in self.rows("bookkeeping.tables") else 0

    def _migrate(self, version: int) -> None:
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            with self.transaction():
                self._connection.execute(script.read_text())
                self.run("bookkeeping.set_format", version=number)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._connection.begin()
        try:
            yield
            self._connection.commit()
        except BaseException:
            self._contents, self._known = None, {}
            with suppress(duckdb.Error):
                self._connection.rollback()
            raise

    def run(self, statement: str, /, **arguments: Any) -> None:
        """A statement that may change any table."""
        self._known = {}
        self._execute(statement, **arguments)

    def rows(self, statement: str, /, **arguments: Any) -> list[tuple[Any, ...]]:
        """Of a statement that changes nothing."""
        return self._execute(statement, **arguments).fetchall()

    def _execute(self, statement: str, /, **arguments: Any) -> duckdb.DuckDBPyConnection:
        return self._connection.execute(str(render(statement, **arguments)))

    def _about(self, statement: str, /, **names: str) -> list[tuple[Any, ...]]:
        if (key := (statement, *names.values())) not in self._known:
            self._known[key] = self.rows(statement, **names)
        return self._known[key]

    def arrow(self, statement: str, /, **arguments: Any) -> Any:
        return _as_text(self._connection.sql(str(render(statement, **arguments))).to_arrow_table())

    @contextmanager
    def working_on(self, statements: Sequence[str]) -> Iterator[Iterator[Any]]:
        """The results of rendered statements, started now and run two at a time. They see only what is committed."""
        with ExitStack() as held, ThreadPoolExecutor(2) as pool:
            cursors = [held.enter_context(anywhere_alike(self._connection.cursor())) for _ in statements]
            found = pool.map(lambda cursor, text: cursor.sql(str(text)).to_arrow_table(), cursors, statements)
            try:
                yield map(_as_text, found)
            finally:
                pool.shutdown(cancel_futures=True)

    def array(
        self, statement: str, /, *, table: str, lookup: NDArray[Any] | None = None, **arguments: Any
    ) -> NDArray[Any]:
        """A statement's one column, with a row for each of the table's.

        For text that is stored as numbers, `lookup` has a value for each allowed text, and then one for a blank.
        """
        count, start = self.count(table), 0
        reader = self._reader(statement, table=table, **arguments)
        values = np.empty(count, reader.schema.types[0].to_pandas_dtype() if lookup is None else lookup.dtype)
        for batch in reader:
            if lookup is None:
                some = batch[0].to_numpy(zero_copy_only=False)
            else:
                codes = batch[0].indices
                some = lookup.take((codes.cast("int32").fill_null(-1) if codes.null_count else codes).to_numpy())
            np.copyto(values[start : (start := start + len(some))], some, casting="safe")
        if start != count:
            raise LookupError(f"{statement} gave {start:,} rows for the {count:,} of {table}")
        if count > _MANY:
            import pyarrow as pa

            self.release_memory()
            pa.default_memory_pool().release_unused()
            machine.return_freed_memory()
        return values

    def release_memory(self) -> None:
        """DuckDB keeps the blocks that it has read or written, until its limit is lowered."""
        if self._memory and self._memory > _KEPT:
            with suppress(duckdb.OutOfMemoryException):
                self._connection.cursor().execute(str(render("bookkeeping.limit_memory", limit=_KEPT)))
            self._execute("bookkeeping.limit_memory", limit=self._memory)

    def batches(self, size: int, statement: str, /, **arguments: Any) -> Iterator[Any]:
        """Arrow tables of at least `size` rows, but for the last. DuckDB's own end with each of its row groups."""
        import pyarrow as pa  # which a run that has nothing to do is spared

        waiting = []
        for batch in self._reader(statement, **arguments):
            waiting.append(batch)
            if sum(map(len, waiting)) >= size:
                yield pa.Table.from_batches(waiting)
                waiting = []
        if waiting:
            yield pa.Table.from_batches(waiting)

    def _reader(self, statement: str, /, **arguments: Any) -> Any:
        return self._connection.sql(str(render(statement, **arguments))).to_arrow_reader(_BATCH)

    @contextmanager
    def borrowing(self, tables: Mapping[str, Any]) -> Iterator[None]:
        """Let statements read some Arrow tables by these names."""
        self._known = {}
        for name, table in tables.items():
            self._connection.register(name, table)
        try:
            yield
        finally:
            self._known = {}
            for name in tables:
                with suppress(duckdb.Error):  # a failed statement must keep its own error
                    self._connection.unregister(name)

    def columns(self, table: str) -> list[str]:
        return list(self.types(table))

    def types(self, table: str) -> dict[str, str]:
        """Each column's SQL type. Text is VARCHAR, even if it is stored as numbers."""
        return {
            name: "VARCHAR" if kind.startswith(_CODED) else kind for name, kind in self._stored_types(table).items()
        }

    def _stored_types(self, table: str) -> dict[str, str]:
        return {row[0]: row[1] for row in self._about("bookkeeping.columns", table=table)}

    def coded(self, table: str, among: Collection[str] | None = None) -> list[str]:
        """The columns of text that are stored as numbers."""
        stored = self._stored_types(table)
        return [name for name in stored if stored[name].startswith(_CODED) and (among is None or name in among)]

    def allowed(self, table: str, column: str) -> list[str] | None:
        """The only texts that a column can hold, if it is stored as numbers."""
        rows = self._about("typing.allowed", table=table, column=column) if self.coded(table, [column]) else []
        return next((texts for (texts,) in rows), None)

    def count(self, table: str) -> int:
        return int(self._about("checks.count", table=table)[0][0])

    def store(self, table: str, batches: Iterable[Any]) -> None:
        """Replace a table with some Arrow tables, one after the other."""
        for number, batch in enumerate(batches):
            with self.borrowing({"#incoming": batch}):
                if not number:
                    self.run("bookkeeping.create", table=table, types=self._stored_types("#incoming"))
                self.run("bookkeeping.append", table=table, source="#incoming")

    @property
    def contents(self) -> dict[str, Content]:
        if self._contents is None:
            self._contents = {key: Content(*rest) for key, *rest in self.rows("bookkeeping.contents")}
        return self._contents

    def register(
        self, table: str, stage: str, digest: str | None = None, changed: Collection[str] | None = None
    ) -> None:
        """Record a table's digest, and each column's, unless one for the whole is given.

        If only some columns have `changed` since the last time, the others are not read again.
        """
        digests = {}
        if digest is None:
            types = self._stored_types(table)
            read = [column for column in types if changed is None or column in changed]
            count, *hashes = self.rows("bookkeeping.digests", table=table, columns=read)[0]
            # The type says what a number stands for.
            found = {column: digest_of([count, one, types[column]]) for column, one in zip(read, hashes, strict=True)}
            for column in types:
                digests[f"{table}.{column}"] = found.get(column) or self.contents[f"{table}.{column}"].digest
        self._save_contents(table, stage, {table: digest or digest_of(digests), **digests})

    def document(self, name: str) -> Any:
        if (content := self.contents.get(name)) is None:
            return None
        if content not in self._documents:
            ((self._documents[content],),) = self.rows("bookkeeping.document", name=name)
        return json.loads(self._documents[content])

    def save_document(self, name: str, stage: str, body: Any) -> None:
        content, text = Content(name, stage, digest_of(body)), json.dumps(body)
        if self.contents.get(name) != content:
            self._connection.execute(str(render("bookkeeping.save_document", name=name)), [text])
            self._save_contents(name, stage, {name: content.digest})
        self._documents[content] = text

    def _save_contents(self, owner: str, stage: str, digests: Mapping[str, str]) -> None:
        others = {key: content for key, content in self.contents.items() if content.owner != owner}
        is_new = len(others) == len(self.contents)
        self._execute("bookkeeping.save_contents", owner=owner, stage=stage, digests=digests, is_new=is_new)
        self._contents = others | {key: Content(owner, stage, digest) for key, digest in digests.items()}

    def fingerprint(self, name: str) -> tuple[dict[str, str], Any] | None:
        """What a stage or part read when it last ran, and what it reported."""
        rows = self.rows("bookkeeping.fingerprint", name=name)
        return (json.loads(rows[0][0]), json.loads(rows[0][1])) if rows else None

    def save_fingerprint(self, name: str, stage: str, reads: Mapping[str, str], report: Any) -> None:
        self._execute(
            "bookkeeping.save_fingerprint", name=name, stage=stage, reads=json.dumps(reads), report=json.dumps(report)
        )

    def prune(self, stage: str, keep: Collection[str]) -> None:
        """Drop what a stage wrote earlier and no longer writes."""
        for owner in {content.owner for content in self.contents.values() if content.stage == stage} - set(keep):
            self.forget(owner)

    def drop(self, table: str) -> None:
        """A table or a view, if it is there."""
        self.run("bookkeeping.drop", table=table, is_view=(table,) in self.rows("bookkeeping.views"))

    def forget(self, owner: str) -> None:
        self.drop(owner)
        self.run("bookkeeping.forget", owner=owner)
        self._contents = None
