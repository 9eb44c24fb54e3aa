"""What each column of a data file holds, as far as drafting a spec needs to know."""

import re
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

from crossfoot.engine.refusals import refusals_only
from crossfoot.errors import DataError, row_ranges
from crossfoot.readers import open_file
from crossfoot.readers.header_rows import RowsUnderHeaderError
from crossfoot.readers.opened import Opened, folded
from crossfoot.release.folders import Folders
from crossfoot.schemas.sections import File
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.ingest import copies
from crossfoot.tasks.ingest.raw_rows import copy_rows, decimal_mark
from crossfoot.tasks.validate.fields import NO_NUMBER
from crossfoot.tasks.validate.levels import SPREADSHEET_ERROR, YES_OR_NO, loosely

MOST_LISTED = 30
_SAMPLED = 500
_AMOUNT = r"[(+−-]?[$€£¥]? ?-?\d[\d.,' \x{a0}\x{202f}]*[$€£¥%]?\)?"
_DATES = ["", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d", "%d-%b-%Y", "%d %B %Y"]
_MEMBER = re.compile(r"pers|member|line|pn|pid|order|number|(^|_)(no|nr|id)$")
_CODE = re.compile(
    r"(^|[\W_])(id|code|type|region|sex|gender|zone|area|class|state|county|year)$|strat|psu|clust|enumerator|interviewer"
)


@dataclass(frozen=True)
class Profile:
    """One column. `least` and `greatest` are its few most extreme numbers, and `words` its other texts.

    `sample` has its values in some records, the same ones for every column. `date_formats` are those under which all of
    them are dates, with "" for ISO. `misspelt` counts the values that are neither numbers nor marks for a missing one.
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
    misspelt: int
    symbol: str | None = None
    date_formats: Sequence[str] = ()
    is_household: bool = False

    @property
    def is_boolean(self) -> bool:
        """In words. Zeros and ones may as well be counts or codes."""
        truths = {YES_OR_NO.get(loosely(level)) for level in self.levels}
        return truths == {"0", "1"} and not self.numbers

    @property
    def failed_cells(self) -> list[str]:
        """A spreadsheet's errors, such as #N/A. They sort before most other words."""
        return [word for word in self.words if re.fullmatch(SPREADSHEET_ERROR, word)]

    @property
    def other_words(self) -> list[str]:
        return [word for word in self.words if word not in self.failed_cells]

    @property
    def has_typing_errors(self) -> bool:
        """Numbers that do not look like codes, and a few other values."""
        is_code = self.padded or self.value_labels or _CODE.search(folded(self.column))
        return bool(self.other_words) and self.numbers >= 0.9 * self.filled and not is_code

    @property
    def is_numeric(self) -> bool:
        """Numbers, but for a word or two such as "refused"; and not codes."""
        words = self.other_words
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
        return bool(self.numbers) and mostly and (bool(self.symbol) or not (self.padded or labelled or coded or few))


@dataclass(frozen=True)
class FileProfile:
    """`keys` are the reading keys that the spec should state, and `remarks` what the user should know.

    `member_numbers` are the columns that tell apart the members of a household.
    """

    columns: list[Profile]
    records: int
    keys: dict[str, str | int]
    remarks: list[str]
    member_numbers: list[str]


def profile_file(path: Path, source: File, household: str | None = None) -> FileProfile:
    with (
        tempfile.TemporaryDirectory() as name,
        refusals_only(folders := Folders(Path(name))),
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
        digest, count, _ = copy_rows(folders, path.name, opened, places) if places else ("", 0, [])
        if not count:
            raise DataError(f"{path.name} has no records under a header")
        copies.link(warehouse, folders, "raw", {path.name: digest})
        signs = {name: warehouse.rows("profile.symbol", table="raw", name=name, pattern=_AMOUNT) for name in places}
        symbols = {name: rows[0][0] for name, rows in signs.items() if rows}
        mark = decimal_mark(warehouse, copies.path_of(folders, digest), path.name, opened, list(places), symbols)
        columns = []
        for column, place in places.items():
            arguments, symbol = {"table": "raw", "name": column, "mark": mark}, symbols.get(column)
            (found,) = warehouse.rows(
                "profile.column",
                symbol=symbol,
                no_number=NO_NUMBER,
                failed=SPREADSHEET_ERROR,
                most=MOST_LISTED + 1,
                **arguments,
            )
            sample = [value for (value,) in warehouse.rows("profile.sample", step=count // _SAMPLED + 1, **arguments)]
            about = opened.names[place], opened.labels.get(place), opened.value_labels.get(place, {}), sample
            columns.append(_with_dates(warehouse, column, replace(Profile(*about, *found), symbol=symbol)))
        remarks += _header_like(warehouse, path.name, dict(zip(places, columns, strict=True)))
        numbers = [
            profile.column
            for profile in (columns if household else ())
            if _MEMBER.search(folded(profile.column))
            and warehouse.rows("profile.tells_apart", table="raw", columns=[household, folded(profile.column)])[0][0]
        ]
    return FileProfile(columns, count, keys, [*remarks, *opened.warnings], numbers)


def _header_like(warehouse: Warehouse, name: str, columns: Mapping[str, Profile]) -> list[str]:
    """The draft would take the names in a second header for codes, and so let it pass as a record."""
    words = {column: one.other_words for column, one in columns.items() if one.numbers > one.filled / 2}
    if len(words) < 2 or not all(words.values()):
        return []
    rows = [row for (row,) in warehouse.rows("profile.worded_rows", table="raw", words=words)]
    remark = (
        f"{name} {row_ranges(rows)}: a different word in each column of numbers, as in a header. If the table starts "
        "there, draft again with --set header_row=ROW. If files were joined, give each the same header and list them "
        "under path."
    )
    return [remark] * bool(rows)


def _with_dates(warehouse: Warehouse, column: str, profile: Profile) -> Profile:
    if profile.numbers or not profile.words or not re.match(r"\d+[-/. ]\w+[-/. ]\d", profile.words[0]):
        return profile
    (fits,) = warehouse.rows("profile.dates", table="raw", name=column, formats=_DATES, no_number=NO_NUMBER)
    return replace(profile, date_formats=[""] if fits[0] else list(compress(_DATES, fits)))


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
