"""The stage `publish`: add the pages and the manifest to the audited files, and rename the folder into place."""

from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.tasks.audit import AUDITED


def _reason_to_rerun(now: Situation) -> str:
    audited = AUDITED.stored_in(now.warehouse)
    return "" if audited and audited.is_published(now.folders) else "the latest release is a different one"


STAGE = Stage(
    "publish",
    "the release folder",
    f"{__name__}.work",
    lambda _: Reads(handovers=(AUDITED,)),
    reason_to_rerun=_reason_to_rerun,
)
