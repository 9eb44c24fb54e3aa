"""Timing a command from outside, with its peak memory, and printing the results as Markdown."""

import csv
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import psutil

WORK = Path(__file__).parent / "work"
CROSSFOOT = Path(sys.executable).parent / "crossfoot"


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    output: str


def measure(*command) -> Measured:
    """The memory is that of the process and its children together, looked at ten times a second."""
    started, done, peaks = time.perf_counter(), threading.Event(), [0]

    def watch(parent):
        while not done.wait(0.1):
            with suppress(psutil.Error):
                peaks.append(sum(one.memory_info().rss for one in (parent, *parent.children())))

    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        threading.Thread(target=watch, args=(psutil.Process(process.pid),), daemon=True).start()
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    done.set()
    if process.returncode:
        sys.exit(f"{command} failed:\n{output}")
    peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return Measured(time.perf_counter() - started, max(peaks) / 1e9, output)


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


def correct(folder: Path, variable: str, change, place: int = 0) -> None:
    """Enter a correction to one of the first records that have this variable."""
    with (folder / "census.csv").open() as file:
        record = next(islice((record for record in csv.DictReader(file) if record[variable]), place, None))
    with (folder / "corrections.csv").open("a") as file:
        file.write(f"{record['farm_id']},{variable},{record[variable]},{change(record[variable])},recount\n")
