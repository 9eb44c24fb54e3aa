"""`crossfoot status`."""

from crossfoot.cli.options import Out, SpecPath, refusing


def status(spec: SpecPath, out: Out = None) -> None:
    """List the releases and what waits for approval, and check that they are intact."""
    from crossfoot.cli.terminal.ledger import show_status
    from crossfoot.engine.refusals import refusals_only
    from crossfoot.release.ledger import folders_of
    from crossfoot.schemas.spec import load_spec

    with refusing():
        folders = folders_of(load_spec(spec), out)
        with refusals_only(folders):
            show_status(folders, spec, out)
