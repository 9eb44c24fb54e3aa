"""A stage's jobs in another process, which reads Parquet copies of what the stage declared."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from crossfoot.engine.context import Argument
from crossfoot.engine.fingerprints import versions
from crossfoot.engine.handovers import Column, Table
from crossfoot.engine.refusals import refusals_only
from crossfoot.engine.stage import Reads
from crossfoot.engine.view import View
from crossfoot.errors import CrossfootError, SpecError
from crossfoot.release.folders import Folders
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse

# A worker's jobs for one stage share a view, and with it one connection, so they take turns.
_views: dict[Path, View] = {}
_turn = threading.Lock()


@dataclass(frozen=True)
class RemoteJob(Generic[Argument]):
    """One job, and where to find its data. It holds none of the data itself."""

    job: Callable[[View, Argument], pa.Table]
    argument: Argument
    number: int
    settings: dict[str, object]
    reads: Reads
    software: dict[str, str]
    out: Path
    folder: Path

    @property
    def result(self) -> Path:
        return self.folder / f"result-{self.number}.parquet"


@contextmanager
def exported(
    view: View, folders: Folders, job: Callable[[View, Argument], pa.Table], arguments: Sequence[Argument]
) -> Iterator[list[RemoteJob[Argument]]]:
    with tempfile.TemporaryDirectory(dir=folders.scratch, ignore_cleanup_errors=True) as folder:
        view.warehouse.export(Path(folder), _declared(view))
        reads = Reads(handovers=view.reads.handovers, for_messages=view.reads.for_messages)
        shared = (view.spec.settings(), reads, versions(), folders.out, Path(folder))
        yield [RemoteJob(job, argument, number, *shared) for number, argument in enumerate(arguments, 1)]


def _declared(view: View) -> dict[str, list[str]]:
    """The columns of each table that the stage reads."""
    tables: dict[str, list[str]] = defaultdict(list)
    for item in (*view.reads.handovers, *view.reads.for_messages):
        if isinstance(item, Table) and view.has(item):
            tables[item.key] += view.warehouse.columns(item.key)
        elif isinstance(item, Column) and view.has(item):
            tables[item.table.key].append(item.name)
    return {table: list(dict.fromkeys(columns)) for table, columns in tables.items()}


def carry_out(remote: RemoteJob[Argument]) -> CrossfootError | None:
    """Write the job's result, or return its refusal."""
    if remote.software != versions() or not remote.folder.is_dir():
        return SpecError(
            "A Dask worker has other versions of the software, or cannot see the --out folder",
            remedy="Install the same versions everywhere, and put the folder on storage that all share, at one path.",
        )
    try:
        with _turn, refusals_only(Folders(remote.out)), threadpool_limits(1, "blas"):
            if remote.folder not in _views:
                _views.clear()
                warehouse = Warehouse.from_export(remote.folder)
                _views[remote.folder] = View(Spec.model_validate(remote.settings), warehouse, remote.reads)
            with tempfile.NamedTemporaryFile(dir=remote.folder, delete=False) as file:
                pq.write_table(remote.job(_views[remote.folder], remote.argument), file)
            Path(file.name).replace(remote.result)
    except CrossfootError as error:
        return error
    return None
