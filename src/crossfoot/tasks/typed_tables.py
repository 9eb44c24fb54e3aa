"""From raw text to a typed table, and pandera's check of it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from crossfoot import limits
from crossfoot.errors import DataError
from crossfoot.methods.vocabulary import TOTAL, ancestors
from crossfoot.readers.opened import folded
from crossfoot.schemas.records import ABSENT, RULE, UNREAD, failures, record_schema
from crossfoot.schemas.sections import Rule, Variable
from crossfoot.sql.statements import render
from crossfoot.tasks.context import View
from crossfoot.tasks.corrections import NO_NUMBER, Fixes
from crossfoot.tasks.levels import Levels, cleaned
from crossfoot.tasks.problems import MOST_ROWS, Problems
from crossfoot.tasks.small_files import marks_of

_CHUNK = 500_000
EXPRESSION_ERRORS = (duckdb.ConversionException, duckdb.InvalidInputException, duckdb.OutOfRangeException)


@dataclass
class Field:
    """A typed column that is read from a file. `recoded` has each text that differs from its level's code."""

    name: str
    column: str
    variable: Variable
    is_key: bool = False
    recoded: dict[str, str | None] = field(default_factory=dict)

    @property
    def missing_words(self) -> list[str]:
        return [*NO_NUMBER, *(text.lower() for text in self.variable.missing)]

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for text in self.variable.missing:
            with suppress(ValueError):
                numbers.append(float(text))
        return numbers


def distinct_texts(view: View, source: str, column: str, name: str) -> list[str]:
    texts = [
        text for (text,) in view.warehouse.rows("typing.distinct", source=source, column=column, most=limits.LEVELS + 1)
    ]
    if len(texts) > limits.LEVELS:
        raise DataError(
            f"{name} has more than {limits.LEVELS:,} levels, which is the limit",
            remedy="Is it an id or a number? An id or a cluster need not be declared under [variables].",
        )
    return texts


def build_table(
    view: View,
    role: str,
    table: str,
    fields: Sequence[Field],
    derived: Mapping[str, Variable],
    fixes: Fixes,
    *,
    census: tuple[Sequence[str], Sequence[str]] | None = None,
    known: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Create the typed table.

    For a reinterview, `census` gives the columns to take from the census and the ids dropped from it,
    and `known` the census's levels of each field.
    """
    warehouse, about = view.warehouse, view.document(f"about_{role}")
    id_columns = [folded(column) for column in view.spec.census.id]
    source = render("typing.corrected", table=f"raw_{role}", id_columns=id_columns, fixes=fixes)
    with warehouse.borrowing({"#fixes": fixes.table()}):
        for item in fields:
            if not item.variable.is_numeric and not item.is_key:
                levels = Levels(item.variable.levels or (known or {}).get(item.name, {}))
                labels = about["value_labels"][item.column]
                texts = distinct_texts(view, source, item.column, item.name)
                codes = {text: _code(cleaned(text), labels, levels, item.variable) for text in texts}
                item.recoded = {text: code for text, code in codes.items() if text != code}
        recodings = {
            f"#codes:{item.name}": pa.table(
                {"#text": list(item.recoded), "#code": pa.array(item.recoded.values(), pa.string())}
            )
            for item in fields
            if item.recoded
        }
        source = render("typing.read", source=source, id_columns=id_columns, fields=fields, marks=marks_of(about))
        if census:
            source = render("typing.with_census", source=source, others=census[0], dropped=census[1])
            for child in (item.name for item in fields):
                for parent in takewhile(lambda name: name in census[0], ancestors(child, view.spec.within)):
                    source = render("typing.follow", source=source, child=child, parent=parent)
        for name, variable in derived.items():
            source = render("typing.derive", source=source, column=name, variable=variable)
        with warehouse.borrowing(recodings):
            try:
                warehouse.run("typing.create", table=table, source=source, has_id=bool(id_columns))
            except EXPRESSION_ERRORS as error:
                raise uncomputable([name for name, variable in derived.items() if variable.expression], error) from None


def uncomputable(names: Sequence[str], error: Exception) -> Exception:
    if not names:
        return error
    return DataError(
        f"An expression cannot be worked out for some records of the data: look at {', '.join(names)}",
        remedy="A category is text, so compare it with 'text'. Guard a division with nullif(x, 0), "
        "and a cast with try_cast.",
    )


def _code(text: str, file_labels: Mapping[str, str], levels: Levels, variable: Variable) -> str | None:
    label = file_labels.get(text)
    if not text or text in variable.missing or label in variable.missing:
        return None
    return levels.code(text) or levels.code(label) or text


def check_table(
    view: View, table: str, variables: Mapping[str, Variable], rules: Sequence[Rule], problems: Problems
) -> None:
    """Run pandera over the table a piece at a time, then drop the columns that only served the check."""
    warehouse, schema = view.warehouse, record_schema(variables, rules)
    used = {RULE + rule.name: view.spec.columns.expressions[rule.check].columns for rule in rules}
    checked = [name for name in schema.columns if name not in used]
    columns = list(dict.fromkeys(["#file", "#row", *checked, *(name for names in used.values() for name in names)]))
    warnings = {RULE + rule.name for rule in rules if rule.severity == "warning"}
    try:
        batches = warehouse.batches(
            _CHUNK, "bookkeeping.read", table=table, columns=columns, conditions={RULE + r.name: r.check for r in rules}
        )
        for batch in batches:
            for failure in failures(schema, batch.select(list(schema.columns)).to_pandas()):
                rows, column = np.asarray(failure.rows), failure.column
                if failure.problem == ABSENT and UNREAD + column in columns:
                    rows = rows[batch[UNREAD + column].take(rows).is_null().to_numpy(zero_copy_only=False)]
                name = column.removeprefix(UNREAD).replace(RULE, "the rule ").replace("#id", "id").lstrip("#")
                found = _faults(batch.take(rows[:MOST_ROWS]), column, used.get(column))
                problems.add(name, failure.problem, found, count=len(rows), is_error=column not in warnings)
    except (*EXPRESSION_ERRORS, OSError) as error:
        raise uncomputable([f"the rule {rule.name}" for rule in rules], error) from None
    if unread := [name for name in columns if name.startswith(UNREAD)]:
        warehouse.run("bookkeeping.drop_columns", table=table, columns=unread)


def _faults(rows: pa.RecordBatch, column: str, used: Sequence[str] | None) -> list[tuple[Any, ...]]:
    return [
        (
            row["#file"],
            row["#row"],
            row["#id"],
            row[column] if used is None else "; ".join(f"{name} = {row[name]}" for name in used),
        )
        for row in rows.select(list(dict.fromkeys(["#file", "#row", "#id", column, *(used or ())]))).to_pylist()
    ]


def check_in_sql(
    view: View, problems: Problems, name: str, problem: str, check: str, *, is_error: bool = True, **arguments: Any
) -> None:
    """Record the faults that one of checks.sql's statements finds."""
    if rows := view.warehouse.rows(f"checks.{check}", most=MOST_ROWS, **arguments):
        problems.add(name, problem, [row[:4] for row in rows], count=rows[0][4], is_error=is_error)


def check_ids(view: View, table: str, problems: Problems) -> None:
    if view.spec.census.id:
        check_in_sql(view, problems, "id", "is repeated", "repeated_ids", table=table)
        sums = [TOTAL, TOTAL.upper(), TOTAL.lower()]
        problem = 'is "Total", so the row is a sum and not a record (leave it out with last_row)'
        check_in_sql(view, problems, "id", problem, "holding", table=table, column="#id", values=sums)
