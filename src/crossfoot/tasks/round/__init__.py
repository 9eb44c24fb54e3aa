"""The stage `round`: calibrated weights into integer weights."""

import numpy as np

from crossfoot.engine.handovers import Declared, Document, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.errors import SpecError
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.ledger import read_ledger
from crossfoot.release.manifest import InputFile, read_manifest
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.calibrate import WEIGHTS, weighting_reads
from crossfoot.tasks.impute import variable_reads

_NAME = "round"
ROUNDED_FIT_TITLE = "Control fit after rounding"


class IntegerWeights(Table):
    """A row for each record. `variance` is that of its own draw, if the draws were independent."""

    weight = Declared("integer_weight", np.int64)
    variance = Declared("variance", np.float64, is_optional=True)


class IntegerFit(Table):
    """A row for each control."""

    total = Declared("integer", np.float64)


INTEGER_WEIGHTS = IntegerWeights("integer_weights", _NAME)
INTEGER_FIT = IntegerFit("integer_fit", _NAME)
# The earlier release's weights, if they were kept where possible.
REVISED_FROM = Document("revised_from", _NAME, InputFile)


def earlier_release(now: Situation) -> int | None:
    """The release whose integer weights are to be kept. "latest" is none if there is none with integer weights."""
    earlier = now.spec.integer_weights.revise_from
    if earlier == "latest":
        latest = read_ledger(now.folders).latest_folder
        is_rounded = latest and Spec.model_validate(read_manifest(latest).spec).integer_weights.method != "none"
        earlier = int(latest.name) if latest and is_rounded else None
    if earlier and not ReleaseFiles(now.folders.release(earlier)).weights.exists():
        raise SpecError(
            f"integer_weights: revise_from names release {earlier}, which is not in {now.folders.releases}",
            remedy="Name an earlier release in the same --out folder, or leave revise_from out.",
        )
    return earlier


def _reads(now: Situation) -> Reads:
    spec, earlier = now.spec, earlier_release(now)
    previous = (ReleaseFiles(now.folders.release(earlier)).weights,) if earlier else ()
    settings = {"integer_weights": spec.integer_weights, "seed": spec.seed, "id": bool(spec.census.id)}
    reads = weighting_reads(now) + Reads(settings, (WEIGHTS,), previous)
    if spec.integer_weights.balance == "tables" and not earlier:
        shapes = {"tables": [[table.by, table.where, table.statistics] for table in spec.pieces], "within": spec.within}
        reads += Reads(shapes) + variable_reads(
            spec, [name for table in spec.pieces for name in spec.table_columns(table)]
        )
    return reads


def _warm_up(spec: Spec) -> None:
    if spec.integer_weights.method == "balanced":
        from crossfoot.methods.rounding.integer_weights import round_balanced

        round_balanced([0.5, 0.5])  # which loads the compiled code


STAGE = Stage(_NAME, "integer weights", f"{__name__}.work", _reads, warm_up=_warm_up)
