"""The stage `publish`: add the pages and the manifest to the audited files, and rename the folder into place."""

from crossfoot import limits as limits
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.errors import CrossfootError as CrossfootError
from crossfoot.errors import DataError as DataError
from crossfoot.errors import MethodError as MethodError
from crossfoot.errors import ReleaseError as ReleaseError
from crossfoot.errors import SpecError as SpecError
from crossfoot.errors import counted as counted
from crossfoot.errors import listing as listing
from crossfoot.errors import suggestion as suggestion
from crossfoot.schemas import sections as sections
from crossfoot.schemas.spec import Spec as Spec
from crossfoot.tasks.audit import AUDITED


def _lost(now: Situation) -> str:
    audited = AUDITED.stored_in(now.warehouse)
    return "" if audited and audited.is_published(now.folders) else "the latest release is a different one"


STAGE = Stage("publish", "the release folder", f"{__name__}.work", lambda _: Reads(handovers=(AUDITED,)), lost=_lost)
