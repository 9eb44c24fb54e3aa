"""Typing and checking every source, and refusing with all the problems at once."""

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.errors import DataError, counted
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import Variable
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.validate import DROPPED, RECORDS, REPLICATE_NAMES, WARNED
from crossfoot.tasks.validate.categories import check_comparisons, check_within, find_levels
from crossfoot.tasks.validate.census import make_records
from crossfoot.tasks.validate.fields import Field, field_for
from crossfoot.tasks.validate.levels import natural_order
from crossfoot.tasks.validate.misspellings import check_spellings
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_whole_file
from crossfoot.tasks.validate.reinterviews import make_reinterviews
from crossfoot.tasks.validate.side_files.controls import check_controls
from crossfoot.tasks.validate.side_files.corrections import BY_NUMBER, find_fixes, read_corrections
from crossfoot.tasks.validate.side_files.pairs import check_joint_probabilities


def run(context: Context) -> Report:
    spec, view, problems = context.spec, context.view, Problems()
    variables, about = spec.columns.variables, view.read(ingested("census"))
    entered = read_corrections(context, problems) if spec.corrections else []

    fields = [field_for(spec, name) for name, variable in variables.items() if not variable.is_derived]
    replicate = Variable(type="number")
    fields += [Field(RECORDS.replicate(column).name, folded(column), replicate) for column in about.replicates]
    context.write_document(REPLICATE_NAMES, sorted(about.replicates, key=natural_order))
    fixes = find_fixes(view, entered, "census", fields, problems)
    make_records(context, fields, fixes, problems)
    check_whole_file(view, RECORDS.key, problems)
    labels = find_levels(context, {item.name: about.value_labels[item.column] for item in fields}, problems)
    check_within(context, labels, problems)
    warnings = check_comparisons(context, labels) + check_spellings(context, problems)
    count = context.warehouse.count(RECORDS.key)
    if not count:
        raise DataError("The corrections drop every record")
    context.write_document(DROPPED, len(fixes.dropped))
    found = {"records": count}

    if spec.reinterview:
        dropped = [key for key in fixes.dropped.values() if key]
        found["reinterviews"] = make_reinterviews(context, spec.reinterview, entered, labels, dropped, problems)
    if spec.calibration:
        found["controls"] = check_controls(context, labels, problems)
    for role in (role for role in spec.sources if role.startswith("pairs")):
        check_joint_probabilities(context, role, problems)
    problems.refuse_errors(context.folders)

    context.write_document(WARNED, problems.rows())
    if spec.corrections:
        found["corrections"] = len(entered)
        warnings += [f"Corrections {BY_NUMBER}"] * (len(entered) > 0 and not spec.census.id)
    summary = ", ".join(counted(number, noun.removesuffix("s")) for noun, number in found.items())
    warnings += [f"{line}. See problems.csv." for line in problems.lines(errors=False)]
    checked = found | {
        "variables": len(variables),
        "rules": len(spec.rules),
        "errors": 0,
        "warnings": len(problems.rows()),
    }
    tables: dict[str, list[Row]] = {
        "Validation": [{"checked": what, "count": number} for what, number in checked.items()],
        "Problems": [{"problem": line} for line in problems.lines(errors=False)],
    }
    return Report(summary, warnings, tables)
