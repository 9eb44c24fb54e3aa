"""The stage `audit`: write the release's data files, then add them up again before anyone sees them."""

from dataclasses import dataclass

from crossfoot.engine.handovers import Document
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.ledger import Ledger, read_ledger
from crossfoot.release.manifest import InputFile
from crossfoot.schemas.judge import get_ready
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.analyse import ANALYSES
from crossfoot.tasks.calibrate import (
    CONTROL_FIT,
    REPLICATE_SCALES,
    REPLICATES,
    WEIGHTS,
    weighting_columns,
    weighting_reads,
)
from crossfoot.tasks.impute import DISTRIBUTIONS, IMPUTATIONS, REVIEW, variable_reads
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.measure import MEASUREMENT_VARIANCE, REINTERVIEW_MEASURES
from crossfoot.tasks.protect import PROTECTION
from crossfoot.tasks.round import INTEGER_FIT, INTEGER_WEIGHTS, REVISED_FROM
from crossfoot.tasks.tabulate import cell_reads
from crossfoot.tasks.validate import CONTROL_PLACES, CORRECTIONS, COVERAGE, DROPPED, OUTSIDE

_NAME = "audit"


@dataclass(frozen=True)
class Audited:
    """The draft that passed: a digest of all that makes it what it is, and its part of the manifest.

    `against` is the release that it was checked against, and `weighted` a digest of its ids and weights.
    """

    content: str
    inputs: list[InputFile]
    outputs: dict[str, str]
    parents: dict[str, dict[str, str]]
    against: int | None = None
    left_out: dict[str, int] | None = None
    weighted: str | None = None

    def is_waiting(self, ledger: Ledger) -> bool:
        """Whether it is in pending/, whole."""
        manifest = ledger.waiting()
        if manifest is None or manifest.content != self.content:
            return False
        return not ReleaseFiles(ledger.folders.pending).differences(manifest.outputs)


AUDITED = Document("audited", _NAME, Audited)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    results = (
        *map(ingested, spec.sources),
        *(CONTROL_PLACES, CORRECTIONS, COVERAGE, DROPPED, OUTSIDE),
        *(WEIGHTS, CONTROL_FIT, REPLICATES, REPLICATE_SCALES),
        *(INTEGER_WEIGHTS, INTEGER_FIT, REVISED_FROM),
        *(REINTERVIEW_MEASURES, MEASUREMENT_VARIANCE, ANALYSES),
        *(IMPUTATIONS, REVIEW, DISTRIBUTIONS, PROTECTION),
    )
    tabulated = [name for table in spec.pieces for name in spec.table_columns(table)]
    tabulated += list(spec.columns.variables) if spec.release.records else []
    labelled = variable_reads(spec, [*weighting_columns(spec, now.warehouse), *tabulated], labelled=True)
    return weighting_reads(now) + cell_reads(spec) + labelled + Reads({"settings": spec.settings()}, results)


def _reason_to_rerun(now: Situation) -> str:
    audited, ledger = AUDITED.stored_in(now.warehouse), read_ledger(now.folders)
    if audited and ledger.is_latest(audited.content):
        return ""
    if audited and audited.against != (ledger.latest.number if ledger.latest else None):
        return "the latest release is another"
    is_there = audited and (
        audited.is_waiting(ledger) or not ReleaseFiles(now.folders.draft).differences(audited.outputs)
    )
    return "" if is_there else "the audited files are gone"


def _try_spec(spec: Spec) -> None:
    if spec.expectations:
        from crossfoot.tasks.audit.own_expectations import refuse_unworkable

        refuse_unworkable(spec)


STAGE = Stage(
    _NAME,
    "the release's files, and a verdict on them",
    f"{__name__}.work",
    _reads,
    reason_to_rerun=_reason_to_rerun,
    try_spec=_try_spec,
    load_ahead=get_ready,
    clears_cache=True,
)
