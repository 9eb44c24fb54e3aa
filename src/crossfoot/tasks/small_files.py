"""Controls, corrections and pair probabilities as frames of cleaned text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from crossfoot.tasks.context import View
from crossfoot.tasks.problems import Problems

VALUE = "#value:"


def marks_of(about: dict[str, Any]) -> dict[str, list[str]]:
    """The files that use each decimal mark."""
    marks = defaultdict(list)
    for file in about["files"]:
        if "decimal" in file["detected"]:
            marks[file["detected"]["decimal"]].append(file["path"])
    return dict(marks)


def read_small_file(view: View, role: str, numeric: Sequence[str] = ()) -> pd.DataFrame:
    """The columns by their folded names, with each numeric one's value under VALUE + name."""
    about = view.document(f"about_{role}")
    present = [name for name in numeric if name in about["columns"]]
    arguments = {"table": f"raw_{role}", "columns": about["columns"], "numeric": present, "marks": marks_of(about)}
    return view.warehouse.arrow("numbers.small_file", **arguments).to_pandas()


def report(problems: Problems, rows: pd.DataFrame, column: str, problem: str, *, name: str | None = None) -> None:
    """Record a problem with a column at these rows of a small file."""
    ids = rows["id"].fillna("") if "id" in rows else [""] * len(rows)
    problems.add(
        column if name is None else name, problem, zip(rows["#file"], rows["#row"], ids, rows[column], strict=True)
    )
