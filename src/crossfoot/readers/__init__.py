"""Files as agencies have them, read as text: one module for each format."""

from collections.abc import Collection
from importlib import import_module
from pathlib import Path

from crossfoot.errors import DataError, SpecError
from crossfoot.readers.opened import Opened, Request
from crossfoot.readers.unpack import unpacked
from crossfoot.schemas.sections import File

_SUFFIXES = {
    "parquet": (".parquet", ".pq"),
    "workbook": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "statistical": (".sas7bdat", ".xpt", ".xpt5", ".xpt8", ".sav", ".zsav", ".por", ".dta"),
}
_MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}
_OPTIONS = {
    "delimited": {"encoding", "delimiter", "header_row", "first_row", "last_row"},
    "fixed_width": {"encoding", "positions", "positions_in", "header_row", "first_row", "last_row"},
    "workbook": {"sheet", "header_row", "first_row", "last_row"},
    "statistical": {"encoding", "catalog"},
    "parquet": set(),
}


def open_file(
    path: Path, name: str, options: File, *, expected: Collection[str], scratch: Path, folder: Path
) -> Opened:
    """Work out a file's form. `expected` columns help to find its header; `scratch` may be written to."""
    path, suffix = unpacked(path, name, scratch)
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise DataError(f"{name} is empty")
    if suffix == ".sas7bcat":
        raise DataError(
            f"{name} is a catalogue of SAS formats, not data",
            remedy="Name the data set, and give this file as its catalog.",
        )
    kind = next((kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    kind = kind or _MAGIC.get(start, "fixed_width" if options.positions else "delimited")
    for key in sorted(File.model_fields.keys() - _OPTIONS[kind] - {"path", "decimal"}):
        if getattr(options, key) is not None:
            raise SpecError(
                f"{key} does not apply to {name}, which is a {kind.replace('_', '-')} file", remedy="Leave it out."
            )
    request = Request(path, name, suffix, options, expected, scratch, folder)
    opened: Opened = import_module(f"{__name__}.{kind}").open_file(request)
    return opened
