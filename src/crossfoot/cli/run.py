"""`crossfoot run`."""

from typing import Annotated

import typer

from crossfoot.cli.options import NoPrefect, Out, SpecPath, refusing


def run(
    spec: SpecPath,
    out: Out = None,
    from_stage: Annotated[
        str | None,
        typer.Option("--from", metavar="STAGE", help="Run this stage and the later ones even if nothing changed."),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage.")] = None,
    no_prefect: NoPrefect = False,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help='Spread replicates and tables over a Dask cluster, or "local".'),
    ] = None,
) -> None:
    """Run what is out of date, and publish a release."""
    from crossfoot.cli.terminal.progress import run_with_progress
    from crossfoot.flows import Request

    with refusing("Nothing was published."):
        result = run_with_progress(Request(spec, out, from_stage, until, dask), prefect=not no_prefect)
    from crossfoot.cli.terminal.results import show_release  # only now, since it loads pandas

    show_release(result, spec, out)
