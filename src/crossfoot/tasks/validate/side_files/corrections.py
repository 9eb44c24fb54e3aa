"""Corrections: checked against the raw records, and laid over them without altering them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.engine.view import View
from crossfoot.errors import DataError, listing, suggestion
from crossfoot.readers.opened import folded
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

Place: TypeAlias = tuple[str, int]  # a raw record's file and row


@dataclass(frozen=True)
class Correction:
    """A well-formed row of the corrections, at `place` there. `role` says which file it corrects."""

    place: Place
    role: str
    id: str | None
    row: float | None
    is_drop: bool
    variable: str
    old: str
    new: str
    old_number: float | None
    new_number: float | None


@dataclass(frozen=True)
class FixesNote:
    """`Fixes` as JSON can hold them."""

    values: list[tuple[Place, dict[str, str]]]
    dropped: list[tuple[Place, str | None]]


@dataclass
class Fixes:
    """New text by raw record and column, and the records to drop with their ids.

    With `only`, the records that have no entry are left out too.
    """

    values: dict[Place, dict[str, str]] = field(default_factory=dict)
    dropped: dict[Place, str | None] = field(default_factory=dict)
    only: bool = False

    def note(self) -> FixesNote:
        return FixesNote(list(self.values.items()), list(self.dropped.items()))

    @classmethod
    def from_note(cls, note: FixesNote) -> Self:
        return cls(dict(note.values), dict(note.dropped))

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


def read_corrections(context: Context, problems: Problems) -> list[Correction]:
    """The corrections that are well formed. They are handed over too, with `file` and `action` filled in."""
    view = context.view
    file = read_small_file(view, "corrections", ("old", "new", "row"), COLUMNS)
    given = view.read(ingested("corrections")).columns
    for name in given:
        if name not in COLUMNS and suggestion(name, set(COLUMNS) - set(given)):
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
    texts = texts.assign(
        file=texts["file"].str.lower().fillna("census"), action=texts["action"].str.lower().fillna("change")
    )
    file = replace(file, texts=texts)
    roles = [role for role in ("census", "households", "reinterview") if role in view.spec.sources]
    faults = {
        "file": (~texts["file"].isin(roles), f"is not {' or '.join(roles)}"),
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
    rows = (as_arrow(frame).to_pylist() for frame in (file.places, file.texts, file.numbers))
    return [
        Correction(
            place=(place["file"], place["row"]),
            role=text["file"],
            id=text["id"],
            row=number["row"],
            is_drop=text["action"] == "drop",
            variable=text["variable"] or "",
            old=text["old"] or "",
            new=text["new"] or "",
            old_number=number["old"],
            new_number=number["new"],
        )
        for place, text, number in zip(*rows, strict=True)
    ]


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
        named = warehouse.arrow("typing.named_records", table=raw_table(role).key, id_columns=id_columns)
    numbers = {}
    for column, symbol in {
        one.column: one.variable.symbol for one in correctable.values() if one.variable.is_numeric
    }.items():
        with warehouse.borrowing({"#texts": pa.table({FILE: named[FILE], "text": named[column]})}):
            numbers[column] = [
                value for (value,) in warehouse.rows("typing.values_of", marks=about.marks, symbol=symbol)
            ]
    records = defaultdict(list)
    for place, texts in enumerate(named.to_pylist()):
        own = {column: found[place] for column, found in numbers.items()}
        records[texts[ID]].append(_RawRecord((texts[FILE], texts[ROW]), texts, own))

    for correction in mine:
        problem, value = _apply(correction, records[correction.id], correctable, about, fixes)
        if problem:
            problems.add("a correction", problem, [(*correction.place, correction.id, value)])
    return fixes


def _apply(
    correction: Correction, records: list[_RawRecord], fields: Mapping[str, Field], about: Ingested, fixes: Fixes
) -> tuple[str, str | None]:
    """Enter one correction, or say what is wrong with it and give the value at fault."""
    records = [record for record in records if correction.row in (None, record.place[1])]
    if len(records) != 1:
        several = "names several records (add a column row, to say which)"
        return several if records else f"names an id or row that the {correction.role} lacks", correction.id
    record = records[0]
    if correction.is_drop:
        fixes.dropped[record.place] = correction.id
        return "", None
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
            comma = record.place[0] in about.marks.get(",", ())
            new_number = round(new_number * unit, 6) if unit > 1 and new not in variable.missing else new_number
            new = repr(new_number).removesuffix(".0").replace(".", "," if comma else ".")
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
