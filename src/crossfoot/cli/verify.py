"""`crossfoot verify`."""

from crossfoot.cli.options import Release, refusing
from crossfoot.errors import counted


def verify(release: Release) -> None:
    """Check a release folder alone: checksums, additivity, controls."""
    from crossfoot.release.verify import verify as check

    with refusing():
        for verdict in check(release):
            print(f"ok  {verdict.claim} ({counted(verdict.checked, 'case')})")
