"""The stage `audit`: write the release's data files, then add them up again before anyone sees them."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from crossfoot.errors import counted
from crossfoot.methods.arrays import FloatArray
from crossfoot.reports.csv_files import read_csv
from crossfoot.schemas.expectations import Check, refuse_failures, verdicts_on
from crossfoot.sql.warehouse import digest_of, literal_path
from crossfoot.tasks.context import Context, Report, View
from crossfoot.tasks.disclosure_checks import disclosure_checks
from crossfoot.tasks.draft import write_draft
from crossfoot.tasks.folders import checksums
from crossfoot.tasks.loading import parents_of, stored
from crossfoot.tasks.table_checks import read_tables, table_checks
from crossfoot.tasks.weight_checks import control_checks, weight_checks


def run(context: Context) -> Report:
    view, spec, draft = context.view, context.spec, context.folders.draft
    parents = parents_of(view)
    try:
        write_draft(view, draft)
        outputs = checksums(draft)
        verdicts = verdicts_on(list(_checks(view, draft, parents)), context.judge)
        refuse_failures(
            verdicts, "The release failed its audit", "This should never happen: please report it, with these lines."
        )
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    inputs = [file for role in spec.sources for file in view.document(f"about_{role}")["files"]]
    inputs += filter(None, [view.document("revised_from")])
    content = digest_of([inputs, spec.settings(), outputs])
    context.put("audited", {"content": content, "inputs": inputs, "outputs": outputs, "parents": parents})
    rows = [{"expectation": verdict.claim, "cases": verdict.checked, "failed": verdict.failed} for verdict in verdicts]
    return Report(
        f"{counted(len(verdicts), 'expectation')} met in {sum(row.checked for row in verdicts):,} cases",
        [],
        {"Audit": rows},
    )


def _checks(view: View, draft: Path, parents: dict[str, Any]) -> Iterator[Check]:
    spec = view.spec
    internal, public = read_tables(spec, draft / "internal"), read_tables(spec, draft / "public")
    yield from table_checks(spec, internal, public, parents)
    yield from weight_checks(spec, draft / "internal", internal)
    if spec.disclosure and spec.tables:
        yield from disclosure_checks(view, spec.disclosure, internal, public)
    if spec.calibration:
        sums = _own_sums(view, draft / "internal" / "weights.parquet")
        yield from control_checks(
            spec, read_csv(draft / "internal" / "controls.csv"), sums, "added up from the records"
        )


def _own_sums(view: View, weights: Path) -> dict[str, FloatArray]:
    """Each control's totals by SQL, which shares no code with calibration, in the order of controls.csv."""
    controls = (
        view.table("controls").to_pandas().assign(**{"#": 0, "variable": lambda frame: frame["variable"].fillna("")})
    )
    controls.index = stored(view, "control_places", "position")
    classifiers = controls.columns.intersection(view.spec.columns.categories)
    sums = {name: np.zeros(len(controls)) for name in ("calibrated", "integer")}
    for (variable, *given), margin in controls.groupby(["variable", *(controls[name].notna() for name in classifiers)]):
        used = list(classifiers[given]) if given else []
        found = view.warehouse.arrow("audit.margin", path=literal_path(weights), classifiers=used, variable=variable)
        matched = margin.merge(found.to_pandas(), on=[*used, "#"], how="left")
        for name, values in sums.items():
            values[margin.index] = matched[name].astype(float).fillna(0)
    return sums
