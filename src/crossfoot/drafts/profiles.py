"""What each column of a data file holds, as far as drafting a spec needs to know."""

import re
import tempfile
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from crossfoot.engine.refusals import refusals_only
from crossfoot.errors import DataError
from crossfoot.readers import open_file
from crossfoot.readers.header_rows import RowsUnderHeaderError
from crossfoot.readers.opened import Opened, folded
from crossfoot.release.folders import Folders
from crossfoot.schemas.sections import File
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.ingest.raw_rows import decimal_mark, load_rows
from crossfoot.tasks.validate.fields import NO_NUMBER
from crossfoot.tasks.validate.levels import SPREADSHEET_ERROR

MOST_LISTED = 30
_SAMPLED = 500
_CODE = re.compile(
    r"(^|[\W_])(id|code|type|region|sex|gender|zone|area|class|state|county|year)$|strat|psu|clust|enumerator|interviewer"
)


@dataclass(frozen=True)
class Profile:
    """One column. `least` and `greatest` are its few most extreme numbers, and `words` its other texts.

    `sample` has its values in some records, the same ones for every column.
    """

    column: str
    label: str | None
    value_labels: Mapping[str, str]
    sample: list[float | None]
    filled: int
    distinct: int
    numbers: int
    whole: bool
    padded: bool
    least: list[float]
    greatest: list[float]
    words: list[str]
    levels: list[str]
    mean: float

    @property
    def failed_cells(self) -> list[str]:
        """A spreadsheet's errors, such as #N/A. They sort before most other words."""
        return [word for word in self.words if re.fullmatch(SPREADSHEET_ERROR, word)]

    @property
    def is_numeric(self) -> bool:
        """Numbers, but for a word or two such as "refused"; and not codes."""
        words = [word for word in self.words if word not in self.failed_cells]
        mostly = not words or (
            len(words) <= 3 < self.distinct - 2 * len(words) and not re.search(r"\d", "".join(words))
        )
        labelled = (
            bool(self.value_labels) and sum(level in self.value_labels for level in self.levels) > self.distinct / 2
        )
        coded = self.whole and self.distinct <= 100 and bool(_CODE.search(folded(self.column)))
        few = (
            self.whole
            and self.filled > 100
            and self.distinct <= 5
            and self.least[0] == 1
            and self.greatest[0] == self.distinct
        )
        return bool(self.numbers) and mostly and not (self.padded or labelled or coded or few)


@dataclass(frozen=True)
class FileProfile:
    """`keys` are the reading keys that the spec should state, and `remarks` what the user should know."""

    columns: list[Profile]
    records: int
    keys: dict[str, str | int]
    remarks: list[str]


def profile_file(path: Path, source: File) -> FileProfile:
    with (
        tempfile.TemporaryDirectory() as name,
        refusals_only(Folders(Path(name))),
        closing(Warehouse.open(Path(name) / "draft.duckdb")) as warehouse,
    ):
        opened, keys, remarks = _opened(path, source, Path(name))
        uses = Counter(map(folded, opened.names))
        places = {
            folded(column): place
            for place, column in enumerate(opened.names)
            if column.strip() and uses[folded(column)] == 1
        }
        if len(places) < sum(map(bool, opened.names)):
            remarks.append("Columns that share a name were left out.")
        warehouse.run("ingest.create", table="raw")
        if not places or not (count := load_rows(warehouse, "raw", path.name, opened, places)):
            raise DataError(f"{path.name} has no records under a header")
        mark, columns = decimal_mark(warehouse, "raw", path.name, opened, list(places)), []
        for column, place in places.items():
            arguments = {"table": "raw", "name": column, "mark": mark}
            (found,) = warehouse.rows("profile.column", no_number=NO_NUMBER, most=MOST_LISTED + 1, **arguments)
            sample = [value for (value,) in warehouse.rows("profile.sample", step=count // _SAMPLED + 1, **arguments)]
            about = opened.names[place], opened.labels.get(place), opened.value_labels.get(place, {}), sample
            columns.append(Profile(*about, *found))
    return FileProfile(columns, count, keys, [*remarks, *opened.warnings])


def _opened(path: Path, source: File, scratch: Path) -> tuple[Opened, dict[str, str | int], list[str]]:
    keys: dict[str, str | int] = {}
    remarks, read = [], partial(open_file, path, path.name, expected=(), scratch=scratch, folder=Path.cwd())
    try:
        opened = read(source)
    except RowsUnderHeaderError as error:
        if source.first_row:
            raise
        keys["first_row"] = first = int(re.findall(r"\d+", error.remedy)[0])
        remarks.append(f"The records start in row {first}: the rows between it and the header are more of the header.")
        opened = read(source.model_copy(update=keys))
    if not re.search(r"[^\W\d]", "".join(opened.header)) or (len(opened.header) == 1 and "  " in opened.header[0]):
        raise DataError(
            f"{path.name} has no header of column names, so it may be fixed-width text",
            remedy="Otherwise, add a header.",
        )
    return opened, keys | {key: opened.detected[key] for key in ("sheet",) if key in opened.detected}, remarks
