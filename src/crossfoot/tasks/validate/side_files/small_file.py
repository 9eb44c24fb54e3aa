"""Controls, corrections and pair probabilities as frames of cleaned text."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from crossfoot.engine.view import View
from crossfoot.sql.statements import render
from crossfoot.tasks.ingest import ingested, raw_table
from crossfoot.tasks.validate.problems import Problems


@dataclass(frozen=True)
class SmallFile:
    """Three frames with one index: each row's `file` and `row`, its `texts` by folded column, and its `numbers`."""

    places: pd.DataFrame
    texts: pd.DataFrame
    numbers: pd.DataFrame

    @property
    def name(self) -> str:
        return str(self.places["file"].iloc[0]) if len(self.places) else "The file"

    def only(self, rows: pd.Series) -> "SmallFile":
        return SmallFile(self.places[rows], self.texts[rows], self.numbers[rows])

    def report(self, problems: Problems, rows: pd.Series, column: str, problem: str, name: str | None = None) -> None:
        """Record a problem with a column at the rows that are true."""
        wrong = self.only(rows)
        ids = wrong.texts["id"].fillna("") if "id" in wrong.texts else [""] * len(wrong.texts)
        faults = zip(wrong.places["file"], wrong.places["row"], ids, wrong.texts[column], strict=True)
        problems.add(name or column, problem, faults)


def read_small_file(
    view: View, role: str, numeric: Sequence[str], optional: Sequence[str] = (), symbol: str | None = None
) -> SmallFile:
    """A `numeric` or `optional` column that the file lacks is blank."""
    about = view.read(ingested(role))
    columns, present = list(about.columns), [name for name in numeric if name in about.columns]
    arguments = {
        "source": render("typing.whole", table=raw_table(role).key),
        "columns": columns,
        "numeric": present,
        "marks": about.marks,
        "symbol": symbol,
    }
    frame = view.warehouse.arrow(
        "numbers.small_file", are_answers=role in ("corrections", "coverage"), **arguments
    ).to_pandas()
    texts = frame.iloc[:, 2 : 2 + len(columns)].set_axis(columns, axis=1)
    return SmallFile(
        frame.iloc[:, :2].set_axis(["file", "row"], axis=1),
        texts.reindex(columns=list(dict.fromkeys([*columns, *numeric, *optional]))).astype("str"),
        frame.iloc[:, 2 + len(columns) :].set_axis(present, axis=1).reindex(columns=numeric).astype(float),
    )
