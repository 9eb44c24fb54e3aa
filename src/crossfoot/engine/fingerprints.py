"""The digests by which we tell whether anything that a stage reads has changed."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pydantic_core import to_jsonable_python

from crossfoot.engine.stage import Reads
from crossfoot.errors import DataError, listing
from crossfoot.release.files import sha256
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse, digest_of

_LIBRARIES = (
    "duckdb",
    "great-expectations",
    "highspy",
    "numba",
    "numpy",
    "pandas",
    "pandera",
    "pyarrow",
    "pyreadstat",
    "python-calamine",
    "scipy",
)


@cache
def versions() -> dict[str, str]:
    """The versions of everything that could change a result. `code` covers edits between releases."""
    package, code = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(path for path in package.rglob("*") if path.suffix in (".py", ".sql", ".html", ".css", ".js")):
        code.update(path.read_bytes())
    return {"crossfoot": version("crossfoot"), "code": code.hexdigest()[:16]} | {
        name: version(name) for name in _LIBRARIES
    }


class Fingerprinter:
    """Hashes each file once in a run."""

    def __init__(self, spec: Spec, warehouse: Warehouse) -> None:
        self._spec, self._warehouse = spec, warehouse
        self._files: dict[Path, tuple[str, tuple[int, int]]] = {}

    def of_file(self, path: Path) -> str:
        if path not in self._files:
            stamp = _stamp(path)
            self._files[path] = sha256(path), stamp
        return self._files[path][0]

    def unread_bytes(self, reads: Reads) -> int:
        return sum(_stamp(path)[0] for path in reads.files if path not in self._files)

    def refuse_changed_file(self, path: Path) -> None:
        if _stamp(path) != self._files[path][1]:
            raise DataError(
                f"{self._spec.name_of(path)} changed while it was being read", remedy="Run again when it is complete."
            )

    def of(self, reads: Reads) -> dict[str, str]:
        contents = self._warehouse.contents
        return (
            {"the software": digest_of(versions())}
            | {
                name if name.startswith("the ") else f"the spec's {name}": digest_of(
                    to_jsonable_python(value, by_alias=True)
                )
                for name, value in reads.settings.items()
            }
            | {item.key: contents[item.key].digest for item in reads.handovers if item.key in contents}
            | {self._spec.name_of(path): self.of_file(path) for path in reads.files}
        )


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def difference(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """What changed, in words, or nothing."""
    changed = [key for key in {**now, **before} if before.get(key) != now.get(key)]
    return f"{listing(changed, 4)} changed" if changed else ""
