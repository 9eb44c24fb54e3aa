"""The stage `publish`: add the pages and the manifest to the audited files, and rename the folder into place."""

from crossfoot.engine.handovers import Document
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.release.ledger import read_ledger
from crossfoot.release.sealing import group_id
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.audit import AUDITED

_NAME = "publish"
# Whether the release was left in pending/.
LEFT_WAITING = Document("left_waiting", _NAME, bool)


def _reason_to_rerun(now: Situation) -> str:
    audited, ledger = AUDITED.stored_in(now.warehouse), read_ledger(now.folders)
    if now.folders.draft.exists():
        return "an audited draft is ready"
    if LEFT_WAITING.stored_in(now.warehouse):
        return (
            ""
            if audited and audited.is_waiting(ledger)
            else "what waited for approval has since been approved or changed"
        )
    return "" if audited and ledger.is_latest(audited.content) else "the latest release is a different one"


def _check_spec(spec: Spec) -> None:
    if spec.release.group:
        group_id(spec.release.group)


STAGE = Stage(
    _NAME,
    "the release folder",
    f"{__name__}.work",
    lambda now: Reads({"release": now.spec.release}, (AUDITED,)),
    reason_to_rerun=_reason_to_rerun,
    check_spec=_check_spec,
)
