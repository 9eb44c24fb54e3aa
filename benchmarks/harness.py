"""Timing a command from outside, with its peak memory, and printing the results as Markdown."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

WORK = Path(__file__).parent / "work"
CROSSFOOT = Path(sys.executable).parent / "crossfoot"


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    output: str


def measure(*command) -> Measured:
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed:\n{output}")
    return Measured(
        time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output
    )


def in_a_child(module: str, function: str, *arguments) -> None:
    """Make data in another process: a child's peak memory starts from what its parent holds."""
    measure(sys.executable, "-c", f"from benchmarks.{module} import {function}; {function}(*{arguments!r})")


def run(spec: Path, *, fresh: bool = True) -> tuple[Measured, dict[str, float]]:
    """A run, and the seconds of each stage."""
    for name in ("warehouse", "releases") if fresh else ():
        shutil.rmtree(spec.parent / name, ignore_errors=True)
    if fresh:
        (spec.parent / "releases.json").unlink(missing_ok=True)
    measured = measure(CROSSFOOT, "run", spec, "--no-prefect")
    manifest = json.loads((max((spec.parent / "releases").glob("[0-9]*")) / "manifest.json").read_text())
    return measured, {stage["name"]: stage["seconds"] for stage in manifest["stages"]}


def show(title: str, rows: list[dict]) -> None:
    def cell(value) -> str:
        return f"{value:,}" if isinstance(value, int) else f"{value:z.3g}" if isinstance(value, float) else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([cell(row.get(name, "")) for name in names] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
