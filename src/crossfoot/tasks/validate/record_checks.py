"""Checking a typed table: each record by pandera, and what spans records by SQL."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from crossfoot.engine.view import View
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.schemas.records import ABSENT, failures, record_schema, verdict
from crossfoot.schemas.sections import Rule, Variable
from crossfoot.sql.names import FILE, ID, ROW, unread
from crossfoot.tasks.validate.problems import MOST_ROWS, Fault, Problems
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS, uncomputable

_CHUNK = 500_000


def check_table(
    view: View, table: str, variables: Mapping[str, Variable], rules: Sequence[Rule], problems: Problems
) -> None:
    """Run pandera over the table a piece at a time, then drop the columns that only served the check."""
    warehouse, schema = view.warehouse, record_schema(variables, rules)
    used = {verdict(rule): view.spec.columns.used_by(rule.check) for rule in rules}
    checked = [name for name in schema.columns if name not in used]
    columns = list(dict.fromkeys([FILE, ROW, *checked, *(name for names in used.values() for name in names)]))
    warnings = {verdict(rule) for rule in rules if rule.severity == "warning"}
    texts = {unread(name): name for name in variables if unread(name) in columns}
    titles = texts | {verdict(rule): f"the rule {rule.name}" for rule in rules}
    conditions = {verdict(rule): rule.check for rule in rules}
    try:
        for batch in warehouse.batches(_CHUNK, "bookkeeping.read", table=table, columns=columns, conditions=conditions):
            for failure in failures(schema, batch.select(list(schema.columns)).to_pandas()):
                rows, column = np.asarray(failure.rows), failure.column
                if failure.problem == ABSENT and unread(column) in texts:
                    rows = rows[batch[unread(column)].take(rows).is_null().to_numpy(zero_copy_only=False)]
                found = _faults(batch.take(rows[:MOST_ROWS]), column, used.get(column))
                name = titles.get(column, column).lstrip("#")
                problems.add(name, failure.problem, found, count=len(rows), is_error=column not in warnings)
    except (*EXPRESSION_ERRORS, OSError) as error:
        raise uncomputable([f"the rule {rule.name}" for rule in rules], error) from None
    if texts:
        warehouse.run("bookkeeping.drop_columns", table=table, columns=list(texts))


def _faults(rows: pa.RecordBatch, column: str, used: Sequence[str] | None) -> list[Fault]:
    return [
        (
            row[FILE],
            row[ROW],
            row[ID],
            row[column] if used is None else "; ".join(f"{name} = {row[name]}" for name in used),
        )
        for row in rows.select(list(dict.fromkeys([FILE, ROW, ID, column, *(used or ())]))).to_pylist()
    ]


def check_in_sql(
    view: View, problems: Problems, name: str, problem: str, check: str, *, is_error: bool = True, **arguments: object
) -> None:
    """Record the faults that one of checks.sql's statements finds."""
    if rows := view.warehouse.rows(f"checks.{check}", most=MOST_ROWS, **arguments):
        problems.add(name, problem, [row[:4] for row in rows], count=rows[0][4], is_error=is_error)


def check_ids(view: View, table: str, problems: Problems) -> None:
    if view.spec.census.id:
        check_in_sql(view, problems, "id", "is repeated", "repeated_ids", table=table)
        sums = [TOTAL, TOTAL.upper(), TOTAL.lower()]
        problem = 'is "Total", so the row is a sum and not a record (leave it out with last_row)'
        check_in_sql(view, problems, "id", problem, "holding", table=table, column=ID, values=sums)
