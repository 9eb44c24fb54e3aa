"""The commands. Each imports what it needs only when it runs, so that --help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from crossfoot.errors import CrossfootError, counted

app = typer.Typer(
    help="Census and survey tables that add up exactly.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The survey.toml.", show_default=False)]
Release = Annotated[Path, typer.Argument(help="A release folder, such as releases/0001.", show_default=False)]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the warehouse and releases go. Default: the spec's folder.")
]
NoPrefect = Annotated[bool, typer.Option("--no-prefect", help="Run the same stages and checks without Prefect.")]


def main() -> None:
    # Our own progress lines stand in for Prefect's on the terminal; its UI still gets the logs.
    os.environ.setdefault(
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "WARNING" if "serve" in sys.argv[1:2] else "CRITICAL"
    )
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    # Our libraries make millions of objects as they load, and collecting among them would cost seconds.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    app(prog_name="crossfoot")


@contextmanager
def _refusing(afterword: str = "") -> Iterator[None]:
    try:
        yield
    except CrossfootError as error:
        print(f"{error}\n{afterword}".rstrip(), file=sys.stderr)
        raise typer.Exit(error.exit_code) from None


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("crossfoot"))
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Census and survey tables that add up exactly."""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("demo"),
    records: Annotated[int, typer.Option(metavar="N", help="How many farms the census finds.")] = 20_000,
    no_prefect: NoPrefect = False,
) -> None:
    """Write a synthetic farm census, and run it."""
    from crossfoot.cli.demo import run_demo

    with _refusing():
        run_demo(folder, records, prefect=not no_prefect)


@app.command()
def init(
    file: Annotated[
        Path, typer.Argument(help="A data file: text, Parquet, Excel, SAS, SPSS or Stata.", show_default=False)
    ],
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write survey.toml.")] = Path(),
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A reading key, such as sheet=Farms. May be repeated."),
    ] = None,
) -> None:
    """Draft a survey.toml that runs, from a data file."""
    from crossfoot.cli.init import start_project

    with _refusing():
        start_project(file, folder, settings or [])


@app.command()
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
    from crossfoot.cli.progress import run_with_progress, show_release
    from crossfoot.flows import Request

    with _refusing("Nothing was published."):
        result = run_with_progress(Request(spec, out, from_stage, until, dask), prefect=not no_prefect)
    show_release(result)


@app.command()
def plan(spec: SpecPath, out: Out = None) -> None:
    """Say which stages would run, and why. Changes nothing."""
    from crossfoot.schemas.spec import load_spec
    from crossfoot.tasks import runner

    with _refusing():
        for stage, action, reason in runner.plan(load_spec(spec), out):
            print(f"{stage:<10} {action:<6} {reason}")


@app.command()
def controls(
    spec: SpecPath,
    by: Annotated[
        list[str], typer.Option(metavar="A,B", help="The classifiers of one margin. Repeat it for each margin.")
    ],
) -> None:
    """Print a controls file to fill in, with today's weighted totals."""
    from crossfoot.reports.csv_files import write_csv
    from crossfoot.schemas.spec import load_spec
    from crossfoot.tasks.template import controls_template

    with _refusing():
        write_csv(
            controls_template(load_spec(spec), [[name.strip() for name in margin.split(",")] for margin in by]),
            sys.stdout,
        )


@app.command()
def diff(before: Release, after: Release) -> None:
    """Say what changed between two releases: inputs, weights, cells."""
    from crossfoot.cli.changes import show_changes

    with _refusing():
        show_changes(before, after)


@app.command()
def verify(release: Release) -> None:
    """Check a release folder alone: checksums, additivity, controls."""
    from crossfoot.tasks.verify import verify as check

    with _refusing():
        for verdict in check(release):
            print(f"ok  {verdict.claim} ({counted(verdict.checked, 'case')})")


@app.command()
def serve(
    spec: SpecPath,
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
    """Start the Prefect UI, and run the survey on a schedule or on request."""
    from crossfoot.cli.progress import Progress
    from crossfoot.flows.serve import serve as serve_survey

    with _refusing(), Progress() as progress:
        serve_survey(spec, out=out, cron=cron, timezone=timezone, host=host, port=port, listener=progress)
    print("Stopped.")
