"""`crossfoot withdraw`."""

from typing import Annotated

import typer

from crossfoot.cli.options import Out, SpecPath, refusing


def withdraw(
    spec: SpecPath,
    number: Annotated[int, typer.Argument(help="The release's number.", show_default=False)],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the ledger.", show_default=False)],
    out: Out = None,
) -> None:
    """Mark a release as withdrawn, and close its public folder."""
    from crossfoot.engine.refusals import refusals_only
    from crossfoot.release import ledger
    from crossfoot.schemas.spec import load_spec

    with refusing():
        folders = ledger.folders_of(load_spec(spec), out)
        with refusals_only(folders):
            latest = ledger.withdraw(folders, number, reason).latest
    print(
        f"Withdrew release {number}. " + (f"The latest is release {latest.number}." if latest else "No release stands.")
    )
    print("Take down any copy of its public folder that you have handed out.")
