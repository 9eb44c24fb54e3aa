"""A stage's jobs in another process, which reads Parquet copies of what the stage declared."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from crossfoot.errors import CrossfootError, SpecError
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.context import Job, View
from crossfoot.tasks.fingerprints import Reads, versions
from crossfoot.tasks.folders import Folders
from crossfoot.tasks.runner import refusals_only

# A worker's jobs for one stage share a view, and with it one connection, so they take turns.
_views: dict[Path, View] = {}
_turn = threading.Lock()


@dataclass(frozen=True)
class Order:
    """One job, and where to find its data. It holds none of the data itself."""

    job: Job
    argument: Any
    number: int
    settings: dict[str, Any]
    contents: tuple[str, ...]
    software: dict[str, str]
    out: Path
    folder: Path

    @property
    def result(self) -> Path:
        return self.folder / f"result-{self.number}.parquet"


@contextmanager
def exported(view: View, folders: Folders, job: Job, arguments: Sequence[Any]) -> Iterator[list[Order]]:
    with tempfile.TemporaryDirectory(dir=folders.scratch, ignore_cleanup_errors=True) as folder:
        view.warehouse.export(Path(folder), _declared(view))
        shared = (view.spec.settings(), view.reads.contents, versions(), folders.out, Path(folder))
        yield [Order(job, argument, number, *shared) for number, argument in enumerate(arguments, 1)]


def _declared(view: View) -> dict[str, list[str]]:
    """The columns of each table that the stage reads. The controls' rows go too, to word a refusal."""
    warehouse = view.warehouse
    tables: dict[str, list[str]] = defaultdict(list)
    stored = {name for (name,) in warehouse.rows("bookkeeping.tables")}
    for key in (*view.reads.contents, "control_places"):
        if key in warehouse.contents and (owner := warehouse.contents[key].owner) in stored:
            tables[owner] += warehouse.columns(owner) if key == owner else [key.removeprefix(f"{owner}.")]
    return {table: list(dict.fromkeys(columns)) for table, columns in tables.items()}


def carry_out(order: Order) -> CrossfootError | None:
    """Write the job's result, or return its refusal."""
    if order.software != versions() or not order.folder.is_dir():
        return SpecError(
            "A Dask worker has other versions of the software, or cannot see the --out folder",
            remedy="Install the same versions everywhere, and put the folder on storage that all share, at one path.",
        )
    try:
        with _turn, refusals_only(Folders(order.out)), threadpool_limits(1, "blas"):
            if order.folder not in _views:
                _views.clear()
                warehouse, reads = Warehouse.from_export(order.folder), Reads(contents=order.contents)
                _views[order.folder] = View(Spec.model_validate(order.settings), warehouse, reads)
            with tempfile.NamedTemporaryFile(dir=order.folder, delete=False) as file:
                pq.write_table(order.job(_views[order.folder], order.argument), file)
            Path(file.name).replace(order.result)
    except CrossfootError as error:
        return error
    return None
