"""The Parquet copies of the files' text, which lie beside the database, and the raw tables that are views of them.

A copy is named by its digest and never changed. So a run that fails leaves the last one's copies as they were, and
damage shows, even from a power cut. Each function takes the digests by the names of the files that were copied.
"""

from collections.abc import Collection, Mapping
from pathlib import Path

from crossfoot.release.files import sha256
from crossfoot.release.folders import Folders, private_folder
from crossfoot.sql.warehouse import Warehouse, literal_path


def path_of(folders: Folders, digest: str) -> Path:
    return folders.raw.resolve() / f"{digest}.parquet"


def keep(folders: Folders, written: Path) -> str:
    """Move a new copy into place, and give its digest."""
    digest = sha256(written)
    private_folder(folders.raw)
    written.replace(path_of(folders, digest))
    return digest


def damaged(folders: Folders, digests: Mapping[str, str]) -> list[str]:
    paths = {name: path_of(folders, digest) for name, digest in digests.items()}
    return [name for name, path in paths.items() if not path.is_file() or sha256(path) != digests[name]]


def link(warehouse: Warehouse, folders: Folders, table: str, digests: Mapping[str, str]) -> None:
    """Make the table a view of these copies, unless it is one. It is not, once the warehouse has been moved."""
    paths = [literal_path(path_of(folders, digest)) for digest in digests.values()]
    if warehouse.rows("ingest.paths_of", table=table) != [("\n".join(paths),)]:
        warehouse.drop(table)
        warehouse.run("ingest.view", table=table, files=list(digests), paths=paths)


def remove_all_but(folders: Folders, digests: Collection[str]) -> None:
    for path in folders.raw.glob("*.parquet"):
        if path.stem not in digests:
            path.unlink()
