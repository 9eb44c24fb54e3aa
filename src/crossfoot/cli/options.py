"""What several commands share: arguments, options, and the way a refusal ends one."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from crossfoot.errors import CrossfootError

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The survey.toml.", show_default=False)]
Release = Annotated[Path, typer.Argument(help="A release folder, such as releases/0001.", show_default=False)]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the warehouse and releases go. Default: the spec's folder.")
]
NoPrefect = Annotated[bool, typer.Option("--no-prefect", help="Run the same stages and checks without Prefect.")]


@contextmanager
def refusing(afterword: str = "") -> Iterator[None]:
    try:
        yield
    except CrossfootError as error:
        print(f"{error}\n{afterword}".rstrip(), file=sys.stderr)
        raise typer.Exit(error.exit_code) from None
