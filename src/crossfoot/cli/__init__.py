"""The commands. Each has a module, and imports what it needs only when it runs, so that --help is quick."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from crossfoot import machine
from crossfoot.cli import approve, controls, demo, diff, init, plan, run, serve, status, verify, withdraw
from crossfoot.deferring import defer

app = typer.Typer(
    help="Census and survey tables that add up exactly.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_COMMANDS = (demo.demo, init.init, run.run, plan.plan, controls.controls, status.status, approve.approve)
for _command in (*_COMMANDS, withdraw.withdraw, diff.diff, verify.verify, serve.serve):
    app.command()(_command)


def main() -> None:
    # Our own progress lines stand in for Prefect's on the terminal; its UI still gets the logs.
    os.environ.setdefault(
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "WARNING" if "serve" in sys.argv[1:2] else "CRITICAL"
    )
    # The stages use one such thread anyway, and the others would spin for a while in each process that loads NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    # Our libraries make millions of objects as they load, and collecting among them would cost seconds.
    gc.set_threshold(2_000_000 if sys.argv[1:2] == ["run"] else 200_000)
    atexit.register(gc.freeze)
    if sys.argv[1:2] == ["run"]:
        from crossfoot.schemas.judge import get_ready

        get_ready()  # on a core that would be idle while this process starts
        machine.keep_freed_memory()
        import_module("numpy")
        defer("numpy.f2py", "numpy.testing", "yaml")  # SciPy imports all of NumPy, and numba may have a settings file
    app(prog_name="crossfoot")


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
