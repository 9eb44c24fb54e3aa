"""The public tables in the formats that agencies exchange. Each is made from the public CSV file alone."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from crossfoot.release.files import ReleaseFiles
from crossfoot.reports.exchange.cubes import Cube
from crossfoot.reports.exchange.jsonstat import as_jsonstat
from crossfoot.reports.exchange.px import as_px
from crossfoot.reports.exchange.sdmx import as_observations, as_structure
from crossfoot.reports.notes import Edition
from crossfoot.schemas.spec import Spec

_WRITERS = {"jsonstat": as_jsonstat, "px": as_px, "sdmx": as_observations}


def write_exchange_files(files: ReleaseFiles, spec: Spec, tables: Mapping[str, pd.DataFrame], edition: Edition) -> None:
    cubes = [Cube(spec, table, tables[table.name], edition) for table in spec.tables]
    for form in spec.release.formats:
        for cube in cubes:
            _write(files.exchange(cube.table.name, form), _WRITERS[form](cube))
    if "sdmx" in spec.release.formats:
        _write(files.structure, as_structure(cubes))


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    path.write_text(text, encoding="utf-8", newline="")
