"""`crossfoot verify`."""

from crossfoot.cli.options import Release, refusing
from crossfoot.errors import counted
from crossfoot.release.files import ReleaseFiles


def verify(release: Release) -> None:
    """Check a release folder alone: checksums, additivity, controls."""
    from crossfoot.release.verify import verify as check

    with refusing():
        for claim, cases in check(release):
            print(f"ok  {claim} ({counted(cases, 'case')})")
    if ReleaseFiles(release).withdrawal.exists():
        print("This release has been withdrawn.")
