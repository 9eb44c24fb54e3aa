"""The typed table of the census's records: built whole, or patched where only some corrections have changed."""

from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.stage import Reads
from crossfoot.readers.opened import folded
from crossfoot.schemas.spec import Spec
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import FILE, ROW
from crossfoot.sql.statements import render
from crossfoot.tasks.ingest import ingested, raw_table
from crossfoot.tasks.validate import CORRECTED, RECORDS
from crossfoot.tasks.validate.fields import Field
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_ids, check_table
from crossfoot.tasks.validate.side_files.corrections import Fixes, FixesNote
from crossfoot.tasks.validate.typed_table import build_table, distinct_texts

_PATCH = "#patch"


def checked_variables(spec: Spec, fields: Sequence[Field], derived: Iterable[str]) -> dict[str, Variable]:
    """With what pandera is to demand of each. The limits of an imputed one are left to `impute`."""
    variables = {item.name: item.variable for item in fields} | {name: spec.columns.variables[name] for name in derived}
    unlimited = {"min": None, "max": None, "required": False}
    for name in (name for name in variables if name in spec.columns.variables and spec.imputed_behind([name])):
        is_plain = variables[name].type != "multiple"
        variables[name] = variables[name].model_copy(update=unlimited | ({"levels": None} if is_plain else {}))
    return variables


def make_records(context: Context, fields: Sequence[Field], fixes: Fixes, problems: Problems) -> None:
    """For a census whose records are all its own: without households, or a `where`."""
    view, spec = context.view, context.spec
    derived = {name: variable for name, variable in spec.columns.variables.items() if variable.is_derived}
    variables = checked_variables(spec, fields, derived)
    basis = Reads(view.reads.settings, (raw_table("census"), ingested("census")))
    # A value that was taken as missing has left no trace in the table, and must be listed again.
    is_lossy = any(item.variable.invalid == "missing" for item in fields)
    note = None if is_lossy else context.reuse(RECORDS, basis, FixesNote)
    changed = None
    if note is not None:
        changed = _patched(context, fields, derived, variables, Fixes.from_note(note), fixes)
    if changed is not None:
        # Every other record passed when the table was built. Warnings do not stop a run, so are found again.
        if warnings := [rule for rule in spec.rules if rule.severity == "warning"]:
            check_table(view, RECORDS.key, {}, warnings, problems)
    else:
        build_table(view, "census", RECORDS.key, fields, derived, fixes)
        context.progress("checking each record")
        with context.meanwhile(context.warehouse.count(RECORDS.key)):
            check_table(view, RECORDS.key, variables, spec.rules, problems)
            check_ids(view, RECORDS.key, problems)
    context.register_table(RECORDS, changed=changed)
    context.remember(RECORDS, basis, fixes.note())


def corrected_values(fields: Sequence[Field], fixes: Fixes) -> pa.Table:
    found = sorted((*at, item.name) for at, values in fixes.values.items() for item in fields if item.column in values)
    schema = pa.schema({FILE: pa.string(), ROW: pa.int64(), CORRECTED.variable.name: pa.string()})
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in found], schema)


def _patched(
    context: Context,
    fields: Sequence[Field],
    derived: Mapping[str, Variable],
    variables: Mapping[str, Variable],
    before: Fixes,
    now: Fixes,
) -> list[str] | None:
    """Retype and check the records whose corrections differ, and put them in.

    Gives the columns that may have changed, or None if a patch will not do.
    """
    places = [place for place in {**before.values, **now.values} if before.values.get(place) != now.values.get(place)]
    touched = {column for place in places for fixes in (before, now) for column in fixes.values.get(place, ())}
    if before.dropped.keys() != now.dropped.keys() or touched.intersection(map(folded, context.spec.census.id)):
        return None
    if not places:
        return []
    found = Problems()
    build_table(
        context.view,
        "census",
        _PATCH,
        fields,
        derived,
        Fixes({place: now.values.get(place, {}) for place in places}, only=True),
    )
    check_table(context.view, _PATCH, variables, context.spec.rules, found)
    read = {item.name for item in fields if item.column in touched}
    columns = [*read, *(name for name in derived if context.spec.columns.roots([name]) & read)]
    warehouse, patch = context.warehouse, render("typing.whole", table=_PATCH)
    fits = not found.errors and all(
        set(distinct_texts(context.view, patch, name, name)) <= set(allowed)
        for name in columns
        if (allowed := warehouse.allowed(RECORDS.key, name))
    )
    if fits:
        warehouse.run("typing.patch", table=RECORDS.key, patch=_PATCH, columns=columns)
    warehouse.forget(_PATCH)
    return columns if fits else None
