"""Corrections: checked against the raw records, and laid over them without altering them."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.view import View
from crossfoot.errors import DataError, listing, suggestion
from crossfoot.readers.opened import UNGROUPED, folded
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import FILE, ID, ROW
from crossfoot.tasks.ingest import Ingested, ingested, raw_table
from crossfoot.tasks.validate import CORRECTIONS
from crossfoot.tasks.validate.fields import Field, id_columns_of
from crossfoot.tasks.validate.levels import YES_OR_NO, Levels, cleaned, loosely
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.side_files.small_file import read_small_file

COLUMNS = ("file", "id", "row", "action", "variable", "old", "new", "reason")
BY_NUMBER = (
    "go by the record's number, so they pass to other records if rows are added or removed. Give [census] an id."
)
_OF_HOUSEHOLD = "To correct a household's variable or weight, give its id, and put households in a column named file."
_SEVERAL = "names several records (say which in a column row, and in a column file if the row is not enough)"
_TWO_HOLDERS = (
    "names an id that an earlier one gave to another record, and went to the record that has this id in the file "
    "(say which you mean in a column row)"
)

_NO_ID = "has no id, which it needs unless the record in its row has none"
_TWO_WAYS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = (
    "has a new value that is a thousand times more under one decimal mark than under the other, and the data file's "
    "mark is not the one that the corrections were read with (say theirs with corrections = { path, decimal })"
)

Place: TypeAlias = tuple[str, int]  # a raw record's file and row


@dataclass(frozen=True)
class Correction:
    """A well-formed row of the corrections, at `place` there. `role` says which source it corrects.

    `path` is the one file of that source to which it applies, if it names one. `guessed_mark` is the decimal mark by
    which its numbers were read, unless that is certain.
    """

    place: Place
    role: str
    path: str | None
    id: str | None
    row: float | None
    is_drop: bool
    variable: str
    old: str
    new: str
    old_number: float | None
    new_number: float | None
    guessed_mark: str | None


@dataclass(frozen=True)
class FixesNote:
    """`Fixes` as JSON can hold them."""

    values: list[tuple[Place, dict[str, str]]]
    dropped: list[tuple[Place, list[str]]]


@dataclass
class Fixes:
    """New text by raw record and column, and the records to drop, with the ids that they go by.

    With `only`, the records that have no entry are left out too.
    """

    values: dict[Place, dict[str, str]] = field(default_factory=dict)
    dropped: dict[Place, list[str]] = field(default_factory=dict)
    only: bool = False

    def note(self) -> FixesNote:
        return FixesNote(list(self.values.items()), list(self.dropped.items()))

    @classmethod
    def from_note(cls, note: FixesNote) -> Self:
        return cls(dict(note.values), dict(note.dropped))

    @property
    def dropped_ids(self) -> list[str]:
        return [key for keys in self.dropped.values() for key in keys]

    @property
    def columns(self) -> list[str]:
        return sorted({column for values in self.values.values() for column in values})

    def table(self) -> pa.Table:
        places = list({**self.values, **self.dropped})
        keys = {
            FILE: pa.array([file for file, _ in places], pa.string()),
            ROW: pa.array([row for _, row in places], pa.int64()),
            "#drop": pa.array([place in self.dropped for place in places], pa.bool_()),
        }
        return pa.table(
            keys
            | {
                name: pa.array([self.values.get(place, {}).get(name) for place in places], pa.string())
                for name in self.columns
            }
        )


@dataclass
class _RawRecord:
    """A record that a correction names, as the corrections so far have left it."""

    place: Place
    texts: dict[str, str | None]
    numbers: dict[str, float | None]


class _Register:
    """The records that the corrections name, by the id in their file and by any that a correction has given them."""

    def __init__(self, records: Sequence[_RawRecord], id_columns: Sequence[str]) -> None:
        self._id_columns = id_columns
        self._known: dict[str | float | None, list[_RawRecord]] = defaultdict(list)
        self._given: dict[str, list[_RawRecord]] = defaultdict(list)
        for record in records:
            self._known[record.texts[ID]].append(record)
            if not id_columns:  # then a row is enough
                self._known[record.place[1]].append(record)

    def named_by(self, correction: Correction) -> tuple[list[_RawRecord], list[_RawRecord]]:
        """Those that have its id in the file, and others that have that id by now."""
        key = correction.id
        own = self._known[key or (None if self._id_columns else correction.row)]
        others = [record for record in self._given[key or ""] if self._id_now(record) == key]
        return _at(correction, own), _at(correction, others)

    def note_id(self, record: _RawRecord) -> None:
        key = self._id_now(record)
        if key and key != record.texts[ID] and record not in self._given[key]:
            self._given[key].append(record)

    def ids_of(self, record: _RawRecord, named: str | None) -> list[str]:
        """The one by which a correction `named` it, and the one that it has by now."""
        return list(
            filter(None, dict.fromkeys([named, self._id_now(record) if self._id_columns else record.texts[ID]]))
        )

    def _id_now(self, record: _RawRecord) -> str:
        return "|".join(cleaned(record.texts[column] or "") for column in self._id_columns)


def _at(correction: Correction, records: Sequence[_RawRecord]) -> list[_RawRecord]:
    return [
        one for one in records if correction.path in (None, one.place[0]) and correction.row in (None, one.place[1])
    ]


def read_corrections(context: Context, problems: Problems) -> list[Correction]:
    """The corrections that are well formed. They are handed over too, with `file` and `action` filled in."""
    view = context.view
    file = read_small_file(view, "corrections", ("old", "new", "row"), COLUMNS)
    about = view.read(ingested("corrections"))
    given = about.columns
    absent = set(COLUMNS) - set(given)
    for name in (name for name in given if name not in COLUMNS):
        # Columns of the user's own, such as remarks or region, are a little like reason.
        if suggestion(name, absent - {"reason"}) or suggestion(name, absent, likeness=0.75):
            raise DataError(f'{file.name} has a column "{name}".{suggestion(name, COLUMNS)}')
    if (
        "new" not in given
        and file.texts["variable"].notna().any()
        and (others := [n for n in given if n not in COLUMNS])
    ):
        raise DataError(
            f'{file.name} has no column "new", so its changes would erase the answers',
            remedy=f"If {listing(others)} has the right values, name it new. The columns are {', '.join(COLUMNS)}.",
        )
    texts = file.texts[list(COLUMNS)]
    roles = [role for role in ("census", "households", "reinterview") if role in view.spec.sources]
    paths = _roles_by_path(view, roles)
    texts = texts.assign(
        file=texts["file"].where(texts["file"].isin(paths), texts["file"].str.lower().fillna("census")),
        action=texts["action"].str.lower().fillna("change"),
    )
    file = replace(file, texts=texts)
    faults = {
        "file": (~texts["file"].isin([*roles, *paths]), f"is not {', '.join(roles)} or the name of one of the files"),
        "action": (~texts["action"].isin(["change", "drop"]), "is not change or drop"),
        "row": (texts["row"].notna() & (file.numbers["row"] % 1 != 0), "is not a row number"),
        "variable": (
            texts["variable"].notna() != (texts["action"] != "drop"),
            "is needed for a change, and must be blank for a drop",
        ),
    }
    for column, (wrong, problem) in faults.items():
        file.report(problems, wrong, column, problem, f"a correction's {column}")
    file = file.only(~pd.concat([wrong for wrong, _ in faults.values()], axis=1).any(axis=1))
    context.write_table(CORRECTIONS, [as_arrow(file.texts)])
    marks = {} if view.spec.sources["corrections"].decimal else about.marks
    guessed = {name: mark for mark, names in marks.items() if mark != UNGROUPED for name in names}
    rows = (as_arrow(frame).to_pylist() for frame in (file.places, file.texts, file.numbers))
    return [
        Correction(
            place=(place["file"], place["row"]),
            role=paths.get(text["file"], text["file"]),
            path=text["file"] if text["file"] in paths else None,
            id=text["id"],
            row=number["row"],
            is_drop=text["action"] == "drop",
            variable=text["variable"] or "",
            old=text["old"] or "",
            new=text["new"] or "",
            old_number=number["old"],
            new_number=number["new"],
            guessed_mark=guessed.get(place["file"]),
        )
        for place, text, number in zip(*rows, strict=True)
    ]


def _roles_by_path(view: View, roles: Sequence[str]) -> dict[str, str]:
    """Without a workbook that serves for two of them, whose name would not say which is meant."""
    found = [(file.path, role) for role in roles for file in view.read(ingested(role)).files]
    uses = Counter(path for path, _ in found)
    return {path: role for path, role in found if uses[path] == 1 and path not in roles}


def find_fixes(
    view: View, corrections: Sequence[Correction], role: str, fields: Sequence[Field], problems: Problems
) -> Fixes:
    """A correction may name one of the `fields`, the file's column for it, or a column of the id."""
    fixes, mine = Fixes(), [correction for correction in corrections if correction.role == role]
    if not mine:
        return fixes
    about, warehouse = view.read(ingested(role)), view.warehouse
    id_columns = id_columns_of(view.spec, role)
    keys = [*id_columns, *(id_columns_of(view.spec, "households") if role == "census" else ())]
    correctable = {column: Field(column, column, Variable(type="category")) for column in keys}
    correctable |= {item.column: item for item in fields} | {folded(item.name): item for item in fields}
    ids, rows = [correction.id for correction in mine], [correction.row for correction in mine]
    with warehouse.borrowing({"#wanted": pa.table({"id": pa.array(ids, "string"), "row": pa.array(rows, "double")})}):
        named = warehouse.arrow(
            "typing.named_records",
            table=raw_table(role).key,
            id_columns=id_columns,
            plain=about.plain,
            by_row=any(rows),
        )
    numbers = {}
    for column, symbol in {
        one.column: one.variable.symbol for one in correctable.values() if one.variable.is_numeric
    }.items():
        with warehouse.borrowing({"#texts": pa.table({FILE: named[FILE], "text": named[column]})}):
            numbers[column] = [
                value for (value,) in warehouse.rows("typing.values_of", marks=about.marks, symbol=symbol)
            ]
    records = [
        _RawRecord((texts[FILE], texts[ROW]), texts, {column: found[place] for column, found in numbers.items()})
        for place, texts in enumerate(named.to_pylist())
    ]
    register = _Register(records, id_columns)
    for correction in mine:
        own, others = register.named_by(correction)
        item = correctable.get(folded(correction.variable))
        if len(found := own or others) == 1 and correction.is_drop:
            problem, value, fixes.dropped[found[0].place] = "", None, register.ids_of(found[0], correction.id)
        elif len(found) == 1:
            if item and item.variable.is_numeric:
                _check_mark(correction, found[0], item.column, about, problems)
            problem, value = _apply(correction, found[0], correctable, about, fixes)
            register.note_id(found[0])
        else:
            lacking = f"names an id or row that the {role} lacks" if correction.id or not id_columns else _NO_ID
            problem, value = _SEVERAL if found else lacking, correction.id
        if problem:
            is_astray = view.spec.households and role == "census" and not (found and item)
            remedy = _OF_HOUSEHOLD if is_astray else ""
            problems.add("a correction", problem, [(*correction.place, correction.id, value)], remedy=remedy)
        elif own and others and not (item and item.column in id_columns):  # which is how two ids are swapped
            problems.add("a correction", _TWO_HOLDERS, [(*correction.place, correction.id, None)], is_error=False)
    return fixes


def _check_mark(correction: Correction, record: _RawRecord, column: str, about: Ingested, problems: Problems) -> None:
    """A number like 2,215 may have been written as the data file would. The old value may show whether it was."""
    if correction.guessed_mark in (None, about.point_of(record.place[0])) or not _TWO_WAYS.fullmatch(correction.new):
        return
    is_marked = correction.old_number is not None and bool(re.search("[.,]", correction.old))
    if not (is_marked and correction.old_number == record.numbers[column]):
        is_copied = is_marked and correction.old == cleaned(record.texts[column] or "")
        problems.add(
            "a correction", _OTHER_MARK, [(*correction.place, correction.id, correction.new)], is_error=is_copied
        )


def _apply(
    correction: Correction, record: _RawRecord, fields: Mapping[str, Field], about: Ingested, fixes: Fixes
) -> tuple[str, str | None]:
    """Enter one change, or say what is wrong with it and give the value at fault."""
    if not (item := fields.get(folded(correction.variable))):
        return f"names no variable that is read from the {correction.role}", correction.variable
    column, variable = item.column, item.variable
    now, old, new = cleaned(record.texts[column] or ""), correction.old, correction.new
    new_number = correction.new_number
    if variable.type == "boolean":
        truth = YES_OR_NO.get(loosely(about.value_labels[column].get(now, now)), now)
        agrees = truth == YES_OR_NO.get(loosely(old), old) or now == old or (not old and now in variable.missing)
        new = {"1": "yes", "0": "no"}.get(YES_OR_NO.get(loosely(new), ""), new)  # a code might have a label
    elif variable.is_numeric:
        absent, number, unit = {"", *item.missing_words}, record.numbers[column], 10 ** (variable.implied_decimals or 0)
        same_number = number is not None and correction.old_number in (number, number / unit)
        agrees = same_number or {now.lower(), old.lower()} <= absent or now == old
        if new_number is not None:
            new_number = round(new_number * unit, 6) if unit > 1 and new not in variable.missing else new_number
            new = repr(new_number).removesuffix(".0").replace(".", about.point_of(record.place[0]))
        elif new.lower() not in absent:
            return "has a new value that is not a number", new
    else:
        levels = Levels(about.value_labels[column] or variable.levels or {})
        agrees, new = (levels.code(now) or now) == (levels.code(old) or old), levels.code(new) or new
        agrees |= not old and levels.is_missing(now, variable.missing)
    if not agrees:
        return "has an old value that is not the record's value now", now
    record.texts[column], record.numbers[column] = new, new_number
    fixes.values.setdefault(record.place, {})[column] = new
    return "", None
