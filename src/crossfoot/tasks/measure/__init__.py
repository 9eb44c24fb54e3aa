"""The stage `measure`: what the reinterview says about response error."""

from collections.abc import Sequence

from crossfoot.engine.handovers import Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.schemas.sections import ReinterviewSettings
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.calibrate import WEIGHTS, weighting_reads
from crossfoot.tasks.impute import doubts_of, variable_reads
from crossfoot.tasks.ingest import READING_KEYS
from crossfoot.tasks.validate import REINTERVIEWS

_NAME = "measure"

# The frames of the methods of the same names.
MEASUREMENT_VARIANCE = Table("measurement_variance", _NAME)
REINTERVIEW_MEASURES = Table("reinterview_measures", _NAME)


def reinterview_design(asked: ReinterviewSettings) -> list[str]:
    """The census's variables that say how the reinterview was drawn, and who took the first answers."""
    return [*asked.strata, *asked.clusters, *([asked.enumerator] if asked.enumerator else [])]


def partners(spec: Spec, asked: str) -> list[str]:
    """The imputed variables that spoil a pair of answers: this one, and those that an expression joins to it."""
    joined = [[name] for name in spec.columns.variables] + [list(spec.columns.used_by(t.where)) for t in spec.pieces]
    return spec.imputed_behind(name for names in joined if asked in spec.columns.roots(names) for name in names)


def reinterview_reads(spec: Spec, names: Sequence[str]) -> Reads:
    """The reinterview, as far as it bears on these variables."""
    if spec.reinterview is None:
        return Reads()
    asked = sorted(spec.reasked(names))
    settings = {"reinterview": spec.reinterview.model_dump(exclude={"path", *READING_KEYS})}
    settings |= {f"sources of {name}": {"re-asked": sorted(spec.reasked([name]))} for name in names}
    doubts = [doubts_of(partner) for name in asked for partner in partners(spec, name)]
    changes = [column for table in doubts for column in (table.rows, table.is_changed)]
    return (
        Reads(settings, (REINTERVIEWS.id, REINTERVIEWS.reinterviewer, *changes))
        + variable_reads(spec, [*asked, *reinterview_design(spec.reinterview)], labelled=True)
        + variable_reads(spec, [*names, *asked], labelled=True, table=REINTERVIEWS)
    )


def _reads(now: Situation) -> Reads:
    asked = now.spec.reinterview.variables if now.spec.reinterview else []
    return weighting_reads(now) + reinterview_reads(now.spec, asked) + Reads(handovers=(WEIGHTS, REINTERVIEWS))


STAGE = Stage(
    _NAME, "measurement variance and reinterview measures", f"{__name__}.work", _reads, lambda spec: spec.reinterview
)
