"""`crossfoot diff`."""

from crossfoot.cli.options import Release, refusing


def diff(before: Release, after: Release) -> None:
    """Say what changed between two releases: inputs, weights, cells."""
    from crossfoot.cli.terminal.changes import show_changes

    with refusing():
        show_changes(before, after)
