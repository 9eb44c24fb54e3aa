"""The spec's `[checks]`: whether the inputs and the figures are plausible, above all beside the last release's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from crossfoot.errors import ReleaseError
from crossfoot.methods.arrays import divide
from crossfoot.methods.cells.measures import Measures
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.release.checks.weights import control_place
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import RESTORE, ReleaseFiles
from crossfoot.release.manifest import InputFile, read_manifest
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Expectation, Suite, between
from crossfoot.schemas.spec import Spec

_NOTICEABLE_LOSS = 0.02
_IF_MEANT = "Check that the inputs are whole and right. If they are, raise the limit in [checks]."
_TO_STOP = "Is a file cut short? To stop such a run, set max_record_change in [checks]."


def check_suites(spec: Spec, draft: ReleaseFiles, inputs: Sequence[InputFile], last: Path | None) -> Iterator[Suite]:
    checks, counts = spec.checks, {role: sum(f.records or 0 for f in inputs if f.role == role) for role in spec.sources}
    if checks.records:
        least, most = checks.records
        claim = f"the census has {least:,.0f} to {most:,.0f} records, as records says"
        yield _of_count("census", counts["census"], between(claim, "records", least, most), "", _IF_MEANT)
    if checks.max_adjustment is not None and spec.calibration:
        yield _adjustments(read_csv(draft.controls), checks.max_adjustment)
    if last is None:
        return
    manifest = read_manifest(last)
    for role, noun, allowance in (("census", "records", _NOTICEABLE_LOSS), ("controls", "controls", 0)):
        before, now, limit = manifest.records_in(role), counts.get(role, 0), checks.max_record_change
        was = f", and release {manifest.release} had {before:,}"
        if before and limit is not None:
            claim = f"the {noun} have changed in number by at most {100 * limit:g}%, as max_record_change says"
            yield _of_count(
                role, now, between(claim, "records", before * (1 - limit), before * (1 + limit)), was, _IF_MEANT
            )
        if before and (limit is None or not allowance):
            claim = (
                f"at most {allowance:.0%} of the records have been lost" if allowance else "no control has been lost"
            )
            (expectation,) = between(claim, "records", before * (1 - allowance), None)
            yield _of_count(role, now, [replace(expectation, severity="warning")], was, _TO_STOP)
    if checks.max_revision is not None and spec.tables:
        yield _revisions(spec, draft, ReleaseFiles(last), Spec.model_validate(manifest.spec), checks.max_revision)


def _of_count(role: str, count: int, expectations: list[Expectation], was: str, remedy: str) -> Suite:
    frame = pd.DataFrame({"records": [float(count)]})
    return Suite(f"checks: size of the {role}", frame, expectations, lambda _: f"there are {count:,}{was}", remedy)


def _adjustments(controls: pd.DataFrame, limit: float) -> Suite:
    """A control of 0 is meant to take all the weight."""
    base, calibrated = (numeric(controls[name]).to_numpy() for name in ("base", "calibrated"))
    moves = np.where(numeric(controls["total"]) == 0, 0, divide(calibrated - base, np.abs(base), np.inf))
    claim = f"calibration moves no control's sum by more than {100 * limit:g}%, as max_adjustment says"
    return Suite(
        "checks: adjustment",
        pd.DataFrame({"adjustment": moves}),
        between(claim, "adjustment", -limit - 1e-9, limit + 1e-9),
        lambda case: f"{control_place(case)} moves by {moves[case]:+.1%}",
        _IF_MEANT,
    )


def _revisions(spec: Spec, draft: ReleaseFiles, last: ReleaseFiles, earlier: Spec, limit: float) -> Suite:
    """Of each count, total, mean and ratio, in whichever table it stood before."""

    def overall(
        files: ReleaseFiles, tables: Sequence[sections.Table]
    ) -> dict[tuple[str | None, str], tuple[str, float]]:
        found = {}
        for table in tables:
            if not files.table(table.name, "internal").exists():
                raise ReleaseError(f"{files.folder} has lost the table {table.name}", remedy=RESTORE)
            cells = read_csv(files.table(table.name, "internal"))
            figures = numeric(cells[(cells[table.by] == TOTAL).all(axis=1)].set_index("statistic")["estimate"]).dropna()
            for statistic in (one for one in table.parsed if one.made_of(Measures(None, ())) and one.text in figures):
                found[table.where, statistic.text] = f"{table.name}: {statistic.text}", figures[statistic.text]
        return found

    old = overall(last, earlier.tables)
    moves = {
        name: float(divide(new - old[key][1], abs(old[key][1]), np.inf if new else 0.0))
        for key, (name, new) in overall(draft, spec.tables).items()
        if key in old
    }
    claim = f"no grand total has moved by more than {100 * limit:g}% since the last release, as max_revision says"
    places = [f"{name} moves by {move:+.1%}" for name, move in moves.items()]
    frame = pd.DataFrame({"revision": list(moves.values())})
    return Suite(
        "checks: revision",
        frame,
        between(claim, "revision", -limit - 1e-9, limit + 1e-9),
        places.__getitem__,
        _IF_MEANT,
    )
