"""`crossfoot serve`."""

from pathlib import Path
from typing import Annotated

import typer

from crossfoot.cli.options import Out, refusing


def serve(
    spec: Annotated[
        list[Path], typer.Argument(metavar="SPEC...", help="One survey.toml or several.", show_default=False)
    ],
    out: Out = None,
    cron: Annotated[str | None, typer.Option(metavar="EXPR", help='When to run, such as "0 2 * * *".')] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="The schedule's time zone, such as Europe/Rome.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="The UI's port. Default: 4200.")
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where to listen. Default: 127.0.0.1. Beyond it, a password is needed."),
    ] = None,
) -> None:
    """Start the Prefect UI, and run the surveys on a schedule or on request."""
    from crossfoot.cli.terminal.progress import Progress
    from crossfoot.flows.serve import serve as serve_survey

    with refusing(), Progress() as progress:
        serve_survey(spec, out=out, cron=cron, timezone=timezone, host=host, port=port, listener=progress)
    print("Stopped.")
