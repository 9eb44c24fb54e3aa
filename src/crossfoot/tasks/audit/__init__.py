"""The stage `audit`: write the release's data files, then add them up again before anyone sees them."""

from dataclasses import dataclass

from crossfoot.engine.handovers import Document
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.folders import Folders
from crossfoot.release.manifest import InputFile, read_manifest
from crossfoot.tasks.analyse import ANALYSES
from crossfoot.tasks.calibrate import (
    CONTROL_FIT,
    REPLICATE_SCALES,
    REPLICATES,
    WEIGHTS,
    weighting_columns,
    weighting_reads,
)
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.measure import MEASUREMENT_VARIANCE, REINTERVIEW_MEASURES
from crossfoot.tasks.protect import ASSESSED, REVEALED, SUPPRESSED
from crossfoot.tasks.round import INTEGER_FIT, INTEGER_WEIGHTS, REVISED_FROM
from crossfoot.tasks.tabulate import cell_reads
from crossfoot.tasks.validate import CONTROL_PLACES, CORRECTIONS, DROPPED, variable_reads

_NAME = "audit"


@dataclass(frozen=True)
class Audited:
    """The draft that passed: a digest of all that makes it what it is, and its part of the manifest."""

    content: str
    inputs: list[InputFile]
    outputs: dict[str, str]
    parents: dict[str, dict[str, str]]

    def is_published(self, folders: Folders) -> bool:
        """Whether the latest release is this one."""
        latest = folders.latest()
        return latest is not None and read_manifest(latest).content == self.content


AUDITED = Document("audited", _NAME, Audited)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    results = (
        *map(ingested, spec.sources),
        *(CONTROL_PLACES, CORRECTIONS, DROPPED),
        *(WEIGHTS, CONTROL_FIT, REPLICATES, REPLICATE_SCALES),
        *(INTEGER_WEIGHTS, INTEGER_FIT, REVISED_FROM),
        *(REINTERVIEW_MEASURES, MEASUREMENT_VARIANCE, ANALYSES),
        *(SUPPRESSED, ASSESSED, REVEALED),
    )
    labelled = variable_reads(spec, weighting_columns(spec, now.warehouse), labelled=True)
    return weighting_reads(now) + cell_reads(spec) + labelled + Reads({"settings": spec.settings()}, results)


def _reason_to_rerun(now: Situation) -> str:
    audited, draft = AUDITED.stored_in(now.warehouse), ReleaseFiles(now.folders.draft)
    is_there = audited and (audited.is_published(now.folders) or draft.checksums() == audited.outputs)
    return "" if is_there else "the audited files are gone"


STAGE = Stage(
    _NAME,
    "the release's files, and a verdict on them",
    f"{__name__}.work",
    _reads,
    reason_to_rerun=_reason_to_rerun,
    needs_judge=True,
    clears_cache=True,
)
