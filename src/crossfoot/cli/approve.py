"""`crossfoot approve`."""

from typing import Annotated

import typer

from crossfoot.cli.options import Out, SpecPath, refusing


def approve(
    spec: SpecPath,
    code: Annotated[str, typer.Argument(help="The code at the top of the report that you read.", show_default=False)],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who signs it off.", show_default=False)],
    out: Out = None,
) -> None:
    """Publish the release that waits for approval."""
    from crossfoot.cli.terminal.results import show_published
    from crossfoot.release.ledger import folders_of
    from crossfoot.schemas.spec import load_spec
    from crossfoot.tasks.publish.approval import approve as publish

    with refusing("Nothing was published."):
        show_published(publish(folders_of(load_spec(spec), out), code, by))
