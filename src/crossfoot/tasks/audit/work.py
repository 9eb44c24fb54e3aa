"""Having Great Expectations judge the files that are about to go out."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crossfoot.engine.context import Context
from crossfoot.engine.handovers import to_json
from crossfoot.engine.report import Report, Row
from crossfoot.engine.view import View
from crossfoot.errors import counted
from crossfoot.methods.arrays import FloatArray
from crossfoot.release.csv_files import read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import InputFile
from crossfoot.release.table_checks import Parents, read_tables, table_checks
from crossfoot.release.weight_checks import control_checks, weight_checks
from crossfoot.schemas.expectations import Check, refuse_failures, verdicts_on
from crossfoot.sql.warehouse import digest_of, literal_path
from crossfoot.tasks.audit import AUDITED, Audited
from crossfoot.tasks.audit.data_files import write_data_files
from crossfoot.tasks.audit.disclosure_checks import disclosure_checks
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.round import REVISED_FROM
from crossfoot.tasks.validate import CONTROL_PLACES, CONTROLS, RECORDS
from crossfoot.tasks.validate.results import parents_of


def run(context: Context) -> Report:
    view, spec, draft = context.view, context.spec, ReleaseFiles(context.folders.draft)
    parents = parents_of(view)
    try:
        write_data_files(view, draft)
        outputs = draft.checksums()
        verdicts = verdicts_on(list(_checks(view, draft, parents)), context.judge)
        refuse_failures(
            verdicts, "The release failed its audit", "This should never happen: please report it, with these lines."
        )
    except BaseException:
        shutil.rmtree(draft.folder, ignore_errors=True)
        raise
    inputs = [file for role in spec.sources for file in view.read(ingested(role)).files]
    inputs += [view.read(REVISED_FROM)] if view.has(REVISED_FROM) else []
    content = digest_of([to_json(list[InputFile], inputs), spec.settings(), outputs])
    context.write_document(AUDITED, Audited(content, inputs, outputs, parents))
    rows: list[Row] = [
        {"expectation": verdict.claim, "cases": verdict.checked, "failed": verdict.failed} for verdict in verdicts
    ]
    return Report(
        f"{counted(len(verdicts), 'expectation')} met in {sum(row.checked for row in verdicts):,} cases",
        [],
        {"Audit": rows},
    )


def _checks(view: View, draft: ReleaseFiles, parents: Parents) -> Iterator[Check]:
    spec = view.spec
    internal, public = read_tables(spec, draft, "internal"), read_tables(spec, draft, "public")
    yield from table_checks(spec, internal, public, parents)
    yield from weight_checks(spec, draft, internal)
    if spec.disclosure and spec.tables:
        yield from disclosure_checks(view, spec.disclosure, internal, public)
    if spec.calibration:
        sums = _own_sums(view, draft.weights)
        yield from control_checks(spec, read_csv(draft.controls), sums, "added up from the records")


def _own_sums(view: View, weights: Path) -> dict[str, FloatArray]:
    """Each control's totals by SQL, which shares no code with calibration, in the order of controls.csv."""
    controls = view.table(CONTROLS).to_pandas().fillna({"variable": ""})
    controls.index = view.array(CONTROL_PLACES.position)
    classifiers = controls.columns.intersection(view.spec.columns.categories)
    sums = {name: np.zeros(len(controls)) for name in ("calibrated", "integer")}
    for (variable, *given), margin in controls.groupby(["variable", *(controls[name].notna() for name in classifiers)]):
        used = list(classifiers[given]) if given else []
        found = view.warehouse.arrow(
            "audit.margin", table=RECORDS.key, path=literal_path(weights), classifiers=used, variable=variable
        )
        matched = margin.merge(found.to_pandas(), **({"on": used, "how": "left"} if used else {"how": "cross"}))
        for name, values in sums.items():
            values[margin.index] = matched[name].astype(float).fillna(0)
    return sums
