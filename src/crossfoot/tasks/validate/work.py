"""Typing and checking every source, and refusing with all the problems at once."""

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.errors import DataError, counted
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.validate import CORRECTED, DROPPED, OUTSIDE, RECORDS, REPLICATE_NAMES, WARNED
from crossfoot.tasks.validate.categories import check_comparisons, check_within, find_levels
from crossfoot.tasks.validate.census import corrected_values, make_records
from crossfoot.tasks.validate.centuries import check_centuries
from crossfoot.tasks.validate.levels import natural_order
from crossfoot.tasks.validate.members import fields_by_file, make_members
from crossfoot.tasks.validate.misspellings import check_spellings
from crossfoot.tasks.validate.odd_values import check_missing_codes, check_odd_weights
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.record_checks import check_whole_file
from crossfoot.tasks.validate.reinterviews import make_reinterviews
from crossfoot.tasks.validate.side_files.controls import check_controls
from crossfoot.tasks.validate.side_files.corrections import BY_NUMBER, find_fixes, read_corrections
from crossfoot.tasks.validate.side_files.pairs import check_joint_probabilities


def run(context: Context) -> Report:
    spec, view, problems = context.spec, context.view, Problems()
    variables, (fields, replicates) = spec.columns.variables, fields_by_file(view)
    entered = read_corrections(context, problems) if spec.corrections else []
    context.write_document(REPLICATE_NAMES, sorted(replicates, key=natural_order))
    read = view.read(ingested("census")).records
    with context.meanwhile(read):
        fixes = {role: find_fixes(view, entered, role, own, problems) for role, own in fields.items()}
    context.progress("typing the records")
    if spec.households or spec.census.where:
        evicted, outside, warnings = make_members(context, fields, fixes, problems)
    else:
        evicted, outside, warnings = [], 0, []
        make_records(context, fields["census"], fixes["census"], problems)
    if spec.imputation:
        imputed = [item for item in fields["census"] if item.name in spec.imputed]
        context.write_table(CORRECTED, [corrected_values(imputed, fixes["census"])])
    context.progress("checking the levels and the other files")
    named = {item.name: view.read(ingested(role)).value_labels[item.column] for role in fields for item in fields[role]}
    with context.meanwhile(read):
        check_whole_file(view, RECORDS.key, replicates, problems)
        check_missing_codes(view, RECORDS.key, fields["census"], problems)
        check_odd_weights(view, problems)
        labels = find_levels(context, named, problems)
    check_within(context, labels, problems)
    warnings += check_comparisons(context, labels) + check_spellings(context, problems) + check_centuries(view)
    count = context.warehouse.count(RECORDS.key)
    if not count:
        raise DataError("The corrections drop every record")
    context.write_document(DROPPED, len(fixes["census"].dropped) + len(evicted))
    context.write_document(OUTSIDE, outside)
    found = {"records": count}

    if spec.reinterview:
        dropped = [*fixes["census"].dropped_ids, *filter(None, evicted)]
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
