"""`crossfoot controls`."""

import sys
from typing import Annotated

import typer

from crossfoot.cli.options import SpecPath, refusing


def controls(
    spec: SpecPath,
    by: Annotated[
        list[str], typer.Option(metavar="A,B", help="The classifiers of one margin. Repeat it for each margin.")
    ],
    across: Annotated[
        str | None, typer.Option(metavar="A", help="Give each level of this classifier a column of its own.")
    ] = None,
    shares: Annotated[bool, typer.Option("--shares", help="Give today's totals in percent, for population.")] = False,
) -> None:
    """Print a controls file to fill in, with today's weighted totals."""
    from crossfoot.drafts.controls import controls_template
    from crossfoot.release.csv_files import write_csv
    from crossfoot.schemas.spec import load_spec

    with refusing():
        write_csv(
            controls_template(
                load_spec(spec), [[name.strip() for name in margin.split(",")] for margin in by], across, shares=shares
            ),
            sys.stdout,
        )
