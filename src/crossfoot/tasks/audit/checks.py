"""The spec's `[checks]`: whether the inputs and the figures are plausible, above all beside the last release's."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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
        old = list(_overall(ReleaseFiles(last), Spec.model_validate(manifest.spec).tables))
        yield from _revisions(old, list(_overall(draft, spec.tables)), checks.max_revision)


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


@dataclass(frozen=True)
class _Overall:
    """A table's figure over all its records. It is compared with one that has the same `meaning`.

    It leaves out the records that lack one of the `required` classifiers. A mean of no values has no `figure`.
    """

    table: str
    statistic: str
    meaning: tuple[str, bool, str]
    required: frozenset[str]
    figure: float

    def __str__(self) -> str:
        return f"{self.table}: {self.statistic}"


def _overall(files: ReleaseFiles, tables: Sequence[sections.Table]) -> Iterator[_Overall]:
    """Of each count, total, mean and ratio."""
    for table in tables:
        if not files.table(table.name, "internal").exists():
            raise ReleaseError(f"{files.folder} has lost the table {table.name}", remedy=RESTORE)
        cells = read_csv(files.table(table.name, "internal"))
        figures = numeric(cells[(cells[table.by] == TOTAL).all(axis=1)].set_index("statistic")["estimate"])
        records = re.sub(r"[\s()]", "", table.where or "").casefold(), table.unit == "household"
        required = frozenset(table.by if table.missing == "exclude" else ())
        for one in (one for one in table.parsed if one.made_of(Measures(None, ())) and one.text in figures):
            yield _Overall(table.name, one.text, (*records, one.meaning), required, figures[one.text])


def _revisions(old: Sequence[_Overall], new: Sequence[_Overall], limit: float) -> Iterator[Suite]:
    """Each figure beside the most similar in the last release, in whichever table that stood."""
    moves, places, unmatched = [], [], []
    for one in new:
        alike = (other for other in old if other.meaning == one.meaning)
        before = max(alike, key=lambda other: (other.required == one.required, other.table == one.table), default=None)
        if before is None:
            unmatched.append(str(one))
        elif not np.isnan(before.figure):
            move = float(divide(one.figure - before.figure, abs(before.figure), np.inf if one.figure else 0.0))
            moves.append(np.inf if np.isnan(one.figure) else move)
            how = f"moves by {move:+.1%}" if before.figure else "moves from 0"
            places.append(f"{one} {'has no figure any more' if np.isnan(one.figure) else how}")
    claim = f"no grand total has moved by more than {100 * limit:g}% since the last release, as max_revision says"
    yield Suite(
        "checks: revision",
        pd.DataFrame({"revision": moves}),
        between(claim, "revision", -limit - 1e-9, limit + 1e-9),
        places.__getitem__,
        _IF_MEANT,
    )
    if unmatched and {one.meaning for one in old} - {one.meaning for one in new}:  # as after a new name or filter
        (expectation,) = between("each grand total has an earlier one for max_revision to check", "found", 1, None)
        yield Suite(
            "checks: figures to compare",
            pd.DataFrame({"found": np.repeat([0.0, 1.0], [len(unmatched), len(moves)])}),
            [replace(expectation, severity="warning")],
            unmatched.__getitem__,
            "If a variable's name or a filter has changed, compare these figures with the last release's yourself.",
        )
