"""Corrections: checked against the raw records, and laid over them without altering them."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from crossfoot.errors import DataError, suggestion
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import Variable
from crossfoot.tasks.context import View
from crossfoot.tasks.levels import Levels, cleaned
from crossfoot.tasks.problems import Problems
from crossfoot.tasks.small_files import VALUE, marks_of, read_small_file, report

COLUMNS = ("file", "id", "row", "action", "variable", "old", "new", "reason")
NO_NUMBER = ("na", "n/a", "nan", ".")


@dataclass
class Fixes:
    """New text by raw record (file, row) and column, and the records to drop with their ids.

    With `only`, the records that have no entry are left out too.
    """

    values: dict[tuple[str, int], dict[str, str]] = field(default_factory=dict)
    dropped: dict[tuple[str, int], str] = field(default_factory=dict)
    only: bool = False

    def note(self) -> dict[str, Any]:
        """As JSON can hold it."""
        return {"values": list(self.values.items()), "dropped": list(self.dropped.items())}

    @classmethod
    def from_note(cls, note: dict[str, Any]) -> "Fixes":
        values, dropped = ({(file, row): entry for (file, row), entry in note[key]} for key in ("values", "dropped"))
        return cls(values, dropped)

    @property
    def columns(self) -> list[str]:
        return sorted({column for values in self.values.values() for column in values})

    def table(self) -> pa.Table:
        places = list({**self.values, **self.dropped})
        keys = {
            "#file": pa.array([file for file, _ in places], pa.string()),
            "#row": pa.array([row for _, row in places], pa.int64()),
            "#drop": pa.array([place in self.dropped for place in places], pa.bool_()),
        }
        return pa.table(
            keys
            | {
                name: pa.array([self.values.get(place, {}).get(name) for place in places], pa.string())
                for name in self.columns
            }
        )


def read_corrections(view: View, problems: Problems) -> pd.DataFrame:
    """The corrections that are well formed, with `file` and `action` filled in."""
    frame = read_small_file(view, "corrections", ("old", "new", "row"))
    for name in frame.columns:
        if name not in COLUMNS and not name.startswith("#") and suggestion(name, set(COLUMNS) - set(frame.columns)):
            raise DataError(
                f"{frame['#file'].iloc[0] if len(frame) else 'corrections'} has a column "
                f'"{name}".{suggestion(name, COLUMNS)}'
            )
    frame = frame.reindex(columns=["#file", "#row", *COLUMNS, *(VALUE + name for name in ("old", "new", "row"))])
    frame = frame.astype(dict.fromkeys(COLUMNS, "str"))
    frame = frame.assign(
        file=frame["file"].str.lower().fillna("census"), action=frame["action"].str.lower().fillna("change")
    )
    roles = [role for role in ("census", "reinterview") if role in view.spec.sources]
    faults = {
        "file": (~frame["file"].isin(roles), f"is not {' or '.join(roles)}"),
        "action": (~frame["action"].isin(["change", "drop"]), "is not change or drop"),
        "row": (frame["row"].notna() & (frame[VALUE + "row"] % 1 != 0), "is not a row number"),
        "variable": (
            frame["variable"].notna() != (frame["action"] != "drop"),
            "is needed for a change, and must be blank for a drop",
        ),
    }
    for column, (wrong, problem) in faults.items():
        report(problems, frame[wrong], column, problem, name=f"a correction's {column}")
    return frame[~pd.concat([wrong for wrong, _ in faults.values()], axis=1).any(axis=1)]


def find_fixes(
    view: View, corrections: pd.DataFrame, role: str, variables: dict[str, tuple[str, Variable]], problems: Problems
) -> Fixes:
    """`variables` gives the raw column and the declaration behind each name that may be corrected."""
    fixes, mine = Fixes(), corrections[corrections["file"] == role]
    if mine.empty:
        return fixes
    about, warehouse = view.document(f"about_{role}"), view.warehouse
    marks, id_columns = marks_of(about), [folded(column) for column in view.spec.census.id]
    wanted = pa.table({"id": pa.array(mine["id"], pa.string()), "row": pa.array(mine[VALUE + "row"].astype(float))})
    with warehouse.borrowing({"#wanted": wanted}):
        named = warehouse.arrow("typing.named_records", table=f"raw_{role}", id_columns=id_columns)
    values = {}
    for column in {column for column, variable in variables.values() if variable.is_numeric}:
        with warehouse.borrowing({"#texts": pa.table({"#file": named["#file"], "text": named[column]})}):
            values[column] = [value for (value,) in warehouse.rows("typing.values_of", marks=marks)]
    records = defaultdict(list)
    for place, record in enumerate(named.to_pylist()):
        records[record["#id"]].append(record | {VALUE + column: found[place] for column, found in values.items()})

    for correction in mine.astype(object).where(mine.notna(), None).to_dict("records"):
        problem, value = _apply(correction, records[correction["id"]], variables, about, fixes)
        if problem:
            problems.add("a correction", problem, [(correction["#file"], correction["#row"], correction["id"], value)])
    return fixes


def _apply(
    correction: dict[str, Any],
    records: list[dict[str, Any]],
    variables: dict[str, tuple[str, Variable]],
    about: dict[str, Any],
    fixes: Fixes,
) -> tuple[str, str | None]:
    """Enter one correction, or say what is wrong with it and give the value at fault."""
    records = [record for record in records if correction[VALUE + "row"] in (None, record["#row"])]
    if len(records) != 1:
        several = "names several records (add a column row, to say which)"
        return several if records else f"names an id or row that the {correction['file']} lacks", correction["id"]
    record = records[0]
    place = record["#file"], record["#row"]
    if correction["action"] == "drop":
        fixes.dropped[place] = record["#id"]
        return "", None
    if folded(correction["variable"]) not in variables:
        return f"names no variable that is read from the {correction['file']}", correction["variable"]
    column, variable = variables[folded(correction["variable"])]
    levels = Levels(about["value_labels"][column] or variable.levels or {})
    now, old, new = cleaned(record[column] or ""), correction["old"] or "", correction["new"] or ""
    if variable.is_numeric:
        absent = {"", *NO_NUMBER, *(text.lower() for text in variable.missing)}
        same_number = correction[VALUE + "old"] is not None and correction[VALUE + "old"] == record[VALUE + column]
        agrees = same_number or {now.lower(), old.lower()} <= absent or (now == old and record[VALUE + column] is None)
        if correction[VALUE + "new"] is not None:
            comma = record["#file"] in marks_of(about).get(",", ())
            new = repr(correction[VALUE + "new"]).removesuffix(".0").replace(".", "," if comma else ".")
        elif new.lower() not in absent:
            return "has a new value that is not a number", new
    else:
        agrees, new = (levels.code(now) or now) == (levels.code(old) or old), levels.code(new) or new
    if not agrees:
        return "has an old value that is not the record's value now", now
    record[column], record[VALUE + column] = new, correction[VALUE + "new"]
    fixes.values.setdefault(place, {})[column] = new
    return "", None
