"""Checking a typed table: each record by pandera, and what spans records by SQL."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import pyarrow as pa

from crossfoot.engine.view import View
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.reading_ahead import one_ahead
from crossfoot.schemas.records import ABSENT, failures, record_schema, verdict
from crossfoot.schemas.sections import Rule
from crossfoot.schemas.spec import Spec
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import FILE, ID, ROW, unread
from crossfoot.tasks.ingest import ingested, variables_in
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.levels import SPREADSHEET_ERROR
from crossfoot.tasks.validate.problems import FAILED_CELL, MOST_ROWS, Fault, Problems
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS, HOUSEHOLDS, uncomputable

_CHUNK = 500_000
_SHEET_ROWS = 2**20  # a longer file has not been through a spreadsheet


def check_table(
    view: View, table: str, variables: Mapping[str, Variable], rules: Sequence[Rule], problems: Problems
) -> None:
    """Run pandera over the table a piece at a time, then drop the columns that only served the check."""
    rules = [rule for rule in rules if rule.severity != "impute"]
    warehouse, schema = view.warehouse, record_schema(variables, rules, view.spec.columns)
    used = {verdict(rule): view.spec.columns.used_by(rule.check) for rule in rules}
    checked = [name for name in schema.columns if name not in used]
    columns = list(dict.fromkeys([FILE, ROW, *checked, *(name for names in used.values() for name in names)]))
    warnings = {verdict(rule) for rule in rules if rule.severity == "warning"}
    warnings |= {unread(name) for name, variable in variables.items() if variable.invalid == "missing"}
    texts = {unread(name): name for name in variables if unread(name) in columns}
    titles = texts | {verdict(rule): f"the rule {rule.name}" for rule in rules}
    conditions = {verdict(rule): rule.check for rule in rules if verdict(rule) in schema.columns}
    coded = warehouse.coded(table, {name for names in used.values() for name in names})
    blank = texts.keys() - warehouse.columns(table)  # a long table is stored without those
    stored = [name for name in columns if name not in blank]
    arguments = {"table": table, "columns": stored, "conditions": conditions, "coded": coded}
    batches = map(partial(_with_blanks, blank), warehouse.batches(_CHUNK, "bookkeeping.read", **arguments))
    try:
        for batch in one_ahead(batches):
            for failure in failures(schema, batch.drop_columns([FILE, ROW]).to_pandas()):
                rows, column = failure.rows, failure.column
                if failure.problem == ABSENT and unread(column) in texts.keys() - warnings:
                    rows = rows[batch[unread(column)].take(rows).is_null().to_numpy(zero_copy_only=False)]
                found = _faults(batch.take(rows[:MOST_ROWS]), column, used.get(column))
                name = titles.get(column, column).lstrip("#")
                remedy = _remedy(view.spec, column, failure.problem, is_rule=column in used)
                problems.add(
                    name, failure.problem, found, count=len(rows), is_error=column not in warnings, remedy=remedy
                )
    except (*EXPRESSION_ERRORS, OSError) as error:
        raise uncomputable([f"the rule {rule.name}" for rule in rules], error) from None
    for name in (name for name, variable in variables.items() if variable.type == "category" and not variable.levels):
        allowed = warehouse.allowed(table, name)
        if allowed is None or any(re.fullmatch(SPREADSHEET_ERROR, text) for text in allowed):
            _check_failed_cells(view, table, name, problems)
    if spent := [name for name in texts if name not in blank]:
        warehouse.run("bookkeeping.drop_columns", table=table, columns=spent)


def _with_blanks(names: Iterable[str], batch: pa.Table) -> pa.Table:
    for name in names:
        batch = batch.append_column(name, pa.nulls(len(batch), pa.string()))
    return batch


def _remedy(spec: Spec, column: str, problem: str, *, is_rule: bool) -> str:
    """What the spec can do about a problem, if the value is right."""
    if is_rule:
        return 'If records may break a rule, give it severity = "warning". To mend them, give it "impute".'
    if problem.startswith("is not a date"):
        return (
            'Give a date the format that the file has, such as "%d.%m.%Y" or "%m/%d/%y". A spreadsheet '
            "changes it on saving."
        )
    if problem in ("is not a number", "is not a whole number"):
        return (
            "In the variable's entry, list a code for a missing value in missing, a currency or percent sign in "
            "symbol, or set "
            'invalid = "missing".'
        )
    if problem != ABSENT:
        return "If a value is right, or stands for a missing one, widen its variable (levels, missing, min, max)."
    if column == spec.design.weight:
        return (
            f'If a blank weight means 0, add the variable filled = {{ type = "number", expression = '
            f'\'coalesce("{column}", 0)\' }}, declare {column} as a number, and set weight = "filled".'
        )
    if column in spec.variables and spec.variables[column].required:
        return f"If {column} may be missing, leave out its required = true."
    return "Every record needs its id and its design columns. A correction can drop one that lacks them."


def _check_failed_cells(view: View, table: str, column: str, problems: Problems) -> None:
    """In a number, or among declared levels, a spreadsheet's error is a problem already."""
    name = column.lstrip("#")
    remedy = "If a spreadsheet's error stands for a missing value, list it in its variable's missing." * (column != ID)
    check_in_sql(
        view,
        problems,
        name,
        FAILED_CELL,
        "failed_cells",
        remedy=remedy,
        table=table,
        column=column,
        pattern=SPREADSHEET_ERROR,
    )


def _faults(rows: pa.Table, column: str, used: Sequence[str] | None) -> list[Fault]:
    return [
        (
            row[FILE],
            row[ROW],
            row[ID],
            row[column] if used is None else "; ".join(f"{name} = {row[name]}" for name in used),
        )
        for row in rows.select(list(dict.fromkeys([FILE, ROW, ID, *([column] if used is None else used)]))).to_pylist()
    ]


def check_in_sql(
    view: View,
    problems: Problems,
    name: str,
    problem: str,
    check: str,
    *,
    is_error: bool = True,
    remedy: str = "",
    **arguments: object,
) -> None:
    """Record the faults that a statement finds. It is in checks.sql, unless it names its file."""
    if rows := view.warehouse.rows(check if "." in check else f"checks.{check}", most=MOST_ROWS, **arguments):
        problems.add(name, problem, [row[:4] for row in rows], count=rows[0][4], is_error=is_error, remedy=remedy)


def check_ids(view: View, table: str, problems: Problems) -> None:
    if view.spec.census.id or table == HOUSEHOLDS:
        remedy = "If it takes several columns to tell records apart, list them all in id."
        if len(view.spec.paths(view.spec.census)) > 1:
            remedy += " The files of a list are put one under another: to join them instead, make one file of them."
        check_in_sql(view, problems, "id", "is repeated", "repeated_ids", remedy=remedy, table=table)
        _check_failed_cells(view, table, ID, problems)
        sums = [TOTAL, TOTAL.upper(), TOTAL.lower()]
        problem = 'is "Total", so the row is a sum and not a record (drop it with a correction, or set last_row)'
        check_in_sql(view, problems, "id", problem, "holding", table=table, column=ID, values=sums)


def check_whole_file(view: View, table: str, replicates: Sequence[str], problems: Problems) -> None:
    """A spreadsheet's row of sums, and replicates that are blank where the weight is not 0."""
    spec, about = view.spec, view.read(ingested("census"))
    read = [name for name in variables_in(spec, "census") if spec.columns.variables[name].type in ("integer", "number")]
    if read and not spec.census.last_row and any((file.records or 0) <= _SHEET_ROWS for file in about.files):
        problem = "holds the sum of the records above it"
        remedy = "Set last_row to the row of the last record, which settles whether a row is one."
        check_in_sql(view, problems, "the last row", problem, "sum_rows", remedy=remedy, table=table, columns=read)
    if columns := [RECORDS.replicate(column).name for column in replicates]:
        arguments = {"table": table, "columns": columns, "weight": spec.design.weight}
        check_in_sql(view, problems, "a replicate", ABSENT, "blank_replicates", is_error=True, remedy="", **arguments)
