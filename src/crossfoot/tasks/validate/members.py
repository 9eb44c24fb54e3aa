"""The typed table of a census that has households, or a `where`: which records are in, and whose members they are."""

from collections.abc import Mapping, Sequence

from crossfoot.engine.context import Context
from crossfoot.engine.stage import Reads
from crossfoot.engine.view import View
from crossfoot.errors import DataError, counted, listing
from crossfoot.readers.opened import folded
from crossfoot.schemas.households import design_columns
from crossfoot.schemas.spec import Spec
from crossfoot.schemas.variables import Variable
from crossfoot.tasks.ingest import RECORD_FILES, in_either_file, ingested, raw_table, variables_in
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.census import checked_variables
from crossfoot.tasks.validate.fields import Field, field_for, id_columns_of
from crossfoot.tasks.validate.odd_values import check_missing_codes
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_ids, check_in_sql, check_table
from crossfoot.tasks.validate.side_files.corrections import Fixes, FixesNote
from crossfoot.tasks.validate.typed_table import HOUSEHOLDS, build_table


def fields_by_file(view: View) -> tuple[dict[str, list[Field]], list[str]]:
    """The fields of each file of records, and the supplied replicates. What both files have is the households'."""
    spec = view.spec
    abouts = {role: view.read(ingested(role)) for role in RECORD_FILES[::-1] if role in spec.sources}
    fields = {role: [field_for(spec, name) for name in variables_in(spec, role)] for role in abouts}
    for item in (field_for(spec, name) for name in in_either_file(spec)):
        if not (role := next((role for role, about in abouts.items() if item.column in about.columns), None)):
            raise DataError(
                f'Neither the census nor the households\' file has a column "{item.variable.column or item.name}"'
            )
        fields[role].append(item)
    role = next((role for role, about in abouts.items() if about.replicates), "census")
    if (settings := spec.design.replicates) and settings.columns and not abouts[role].replicates:
        raise DataError(f"Neither the census nor the households' file has replicates like {listing(settings.columns)}")
    replicate, headers = Variable(type="number"), abouts[role].replicates
    fields[role] += [Field(RECORDS.replicate(header).name, folded(header), replicate) for header in headers]
    return fields, headers


def make_members(
    context: Context, fields: Mapping[str, Sequence[Field]], fixes: Mapping[str, Fixes], problems: Problems
) -> tuple[list[str | None], int, list[str]]:
    """Returns the ids of those that went with a dropped household, how many `where` left out, and any warning."""
    view, spec, warehouse, columns = context.view, context.spec, context.warehouse, context.spec.columns
    theirs = {item.name for item in fields.get("households", ())}
    derived = {name: variable for name, variable in columns.variables.items() if variable.is_derived}
    shared = {name: one for name, one in derived.items() if theirs and columns.roots([name]) <= theirs}
    rules = [rule for rule in spec.rules if theirs and columns.roots(columns.used_by(rule.check)) <= theirs]
    gone = fixes["households"].dropped_ids if spec.households else []
    if spec.households:
        build_table(view, "households", HOUSEHOLDS, fields["households"], shared, fixes["households"])
        check_ids(view, HOUSEHOLDS, problems)
        problems.refuse_errors(context.folders)
    own = {name: variable for name, variable in derived.items() if name not in shared}
    taken = [*(item.name for item in fields.get("households", ())), *shared]
    build_table(view, "census", RECORDS.key, fields["census"], own, fixes["census"], of_households=taken)
    dropped, outside, unknown = warehouse.rows("households.left_out", table=RECORDS.key, gone=gone)[0]
    if spec.households:
        remedy = "Each member needs a household, and each household a member. A correction can drop either."
        if spec.nonresponse:
            remedy += (
                " A nonrespondent without members cannot pass its weight on here: calibrate to totals of households."
            )
        check_in_sql(
            view,
            problems,
            "a member",
            "has no household in the households' file",
            "households.homeless",
            remedy=remedy,
            table=RECORDS.key,
            gone=gone,
        )
        check_in_sql(
            view,
            problems,
            "a household",
            "has no member in the census",
            "households.empty",
            remedy=remedy,
            table=HOUSEHOLDS,
            members=RECORDS.key,
        )
        problems.refuse_errors(context.folders)
    warehouse.run("households.keep", table=RECORDS.key, unit=spec.households and spec.unit_column, gone=gone)
    if not warehouse.count(RECORDS.key) and outside:
        raise DataError(
            f"No record meets where = {spec.census.where}", remedy="A category is text, and shows its code."
        )
    if spec.households:
        warehouse.run("households.keep_inhabited", table=HOUSEHOLDS, members=RECORDS.key)
        check_table(view, HOUSEHOLDS, checked_variables(spec, fields["households"], shared), rules, problems)
        check_missing_codes(view, HOUSEHOLDS, fields["households"], problems)
        warehouse.forget(HOUSEHOLDS)
        for name in (name for name in design_columns(spec) if name not in {*theirs, *shared, *columns.made}):
            check_in_sql(
                view, problems, name, "differs within a household", "households.uneven", table=RECORDS.key, column=name
            )
    others = [rule for rule in spec.rules if rule not in rules]
    check_table(view, RECORDS.key, checked_variables(spec, fields["census"], own), others, problems)
    check_ids(view, RECORDS.key, problems)
    context.register_table(RECORDS)
    context.remember(RECORDS, Reads(), FixesNote([], []))  # so that it is never taken for a table that can be patched
    warning = f"{counted(unknown, 'record')} lack a value that the census's where needs, and are left out."
    return dropped, outside, [warning] * bool(unknown) + _lost_design(spec) * bool(outside) + _two_versions(view)


def _lost_design(spec: Spec) -> list[str]:
    """How many records of a sample fall in a subgroup is itself a matter of chance, unless controls fix it."""
    design, used = spec.design, spec.columns.roots(spec.columns.used_by(spec.census.where))
    is_lost = (design.weight or design.population_size) and not design.is_census and not used <= set(design.strata)
    return [
        "The census's where leaves records out of the design too. That is right for a wave or a stratum. For a "
        "subgroup of one sample it makes standard errors too small: use where in the tables."
    ] * bool(is_lost and not spec.calibration and not (design.replicates and design.replicates.columns))


def _two_versions(view: View) -> list[str]:
    spec, found = view.spec, []
    for item in (field_for(spec, name) for name in in_either_file(spec)) if spec.households else ():
        if all(item.column in view.read(ingested(role)).columns for role in ("census", "households")):
            tables = {role: raw_table(role).key for role in ("census", "households")}
            ids = id_columns_of(spec, "households")
            if view.warehouse.rows("households.differs", column=item.column, ids=ids, **tables)[0][0]:
                found.append(f"Both files have {item.name}, with different values. The households' is used.")
    return found
