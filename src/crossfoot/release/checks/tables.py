"""Checks on a release's tables, from its CSV files alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.methods.arrays import Matrix, first_members, group_codes, indicator
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.columns import PUBLIC_COLUMNS, VARIANCE_COLUMNS
from crossfoot.methods.tables.statistics.count import Count
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles, Side
from crossfoot.release.systems import Parents, System, systems_in
from crossfoot.schemas.expectations import Expectation, Suite, at_least, between, equal, near
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_OF_THE_ERROR = ["se", "cv", "ci_low", "ci_high"]
_EXACT = pa.decimal256(76, 12)


def read_tables(spec: Spec, files: ReleaseFiles, side: Side) -> dict[str, pd.DataFrame]:
    return {table.name: read_csv(files.table(table.name, side)) for table in spec.tables}


def cell_in_words(table: Table, row: Mapping[str, Any]) -> str:
    return f"{table.name}: {row['statistic']} at {', '.join(f'{name} = {row[name]}' for name in table.by) or TOTAL}"


Rows: TypeAlias = Sequence[tuple[Table, pd.DataFrame]]


def places_in(parts: Rows) -> Callable[[int], str]:
    """What puts a row into words, when some rows of some tables stand one under another."""
    starts = np.cumsum([0, *(len(rows) for _, rows in parts)])

    def place(case: int) -> str:
        part = int(np.searchsorted(starts, case, side="right")) - 1
        return cell_in_words(parts[part][0], parts[part][1].iloc[case - starts[part]])

    return place


def table_suites(
    spec: Spec, internal: Mapping[str, pd.DataFrame], public: Mapping[str, pd.DataFrame], parents: Parents
) -> Iterator[Suite]:
    if not spec.tables:
        return
    parts = [(table, internal[table.name]) for table in spec.tables]
    yield _ranges(parts)
    yield from sum_suites(spec, spec.tables, internal, parents)
    cells = pd.concat([rows.drop(columns=table.by) for table, rows in parts], ignore_index=True)
    variances = sum(numeric(cells[name]).fillna(0) for name in cells.columns.intersection(VARIANCE_COLUMNS))
    squares = (numeric(cells["se"]) ** 2).mask((cells["se"] == "") & (cells["flag"] != ""), variances)
    claim = "each standard error is the root of the sum of its variances"
    yield near("standard errors", claim, squares, variances, 1e-9 * variances, places_in(parts))
    yield _public(spec, parts, public)


def _joined(frame: pd.DataFrame) -> pd.Series:
    first, *others = (values for _, values in frame.items())
    return reduce(lambda text, values: text + "|" + values, others, first)


def _ranges(parts: Rows) -> Suite:
    def frame(number: int, table: Table, cells: pd.DataFrame) -> pd.DataFrame:
        figures = {name: numeric(cells[name]) for name in ("estimate", "se", "ci_low", "ci_high")}
        kinds = {
            "count": [s.text for s in table.parsed if isinstance(s, Count)],
            "share": [s.text for s in table.parsed if s.is_percent],
        }
        figures |= {kind: figures["estimate"].where(cells["statistic"].isin(texts)) for kind, texts in kinds.items()}
        return pd.DataFrame(
            {"cell": (number << 32) + group_codes(*(cells[name] for name in [*table.by, "statistic"])), **figures}
        )

    expectations = [
        Expectation("each figure appears once", "expect_column_values_to_be_unique", {"column": "cell"}),
        *between("no count is negative", "count", 0, None),
        *between("each share lies between 0 and 1", "share", 0, 1 + 1e-12),
        *at_least("each interval runs upwards", "ci_high", "ci_low", blank_passes=True),
    ]
    return Suite(
        "cells", pd.concat([frame(number, *part) for number, part in enumerate(parts)]), expectations, places_in(parts)
    )


def _public(spec: Spec, parts: Rows, public: Mapping[str, pd.DataFrame]) -> Suite:
    frames = []
    for table, cells in parts:
        shown = public[table.name].drop(columns=table.shown_column, errors="ignore")
        due = cells[[*table.by, *PUBLIC_COLUMNS]].copy()
        if list(shown.columns) != list(due.columns) or len(shown) != len(due):
            shown = due.assign(flag="the public table has other rows or columns")
        if spec.disclosure:
            flags = shown["flag"].str.replace(r";?(withheld|coarse)_se$", "", regex=True)
            is_coarse = (numeric(shown["se"]) / numeric(due["se"]) - 1).abs() < 0.051
            is_vague = (
                (flags != shown["flag"])
                & (flags == due["flag"])
                & (is_coarse | (shown[_OF_THE_ERROR] == "").all(axis=1))
            )
            due.loc[is_vague, [*_OF_THE_ERROR, "flag"]] = shown.loc[is_vague, [*_OF_THE_ERROR, "flag"]]
            due.loc[shown["flag"] == "suppressed", list(PUBLIC_COLUMNS[1:-1])] = ""
            due.loc[shown["flag"] == "suppressed", "flag"] = "suppressed"
        frames.append(pd.DataFrame({"public": _joined(shown), "internal": _joined(due)}))
    claim = "each public figure is the internal one, or is hidden whole"
    return Suite("public tables", pd.concat(frames), equal(claim, "public", "internal"), places_in(parts))


def sum_suites(
    spec: Spec, tables: Sequence[Table], internal: Mapping[str, pd.DataFrame], parents: Parents
) -> Iterator[Suite]:
    claims = {
        "margins": "the cells add up to their margins",
        "shared cells": "the tables agree on the cells that they share",
    }
    systems, is_exact = systems_in(spec, tables, internal), spec.integer_weights.method != "none"
    yield from suites_of_sums(spec, systems, parents, claims, lambda _: "estimate", is_exact=is_exact)


def suites_of_sums(
    spec: Spec,
    systems: Sequence[System],
    parents: Parents,
    claims: Mapping[str, str],
    column: Callable[[Table], str],
    *,
    is_exact: bool,
) -> Iterator[Suite]:
    """`claims` names two suites: of margins, and of shared cells. A sum with a hidden figure is not checked."""
    parts: list[tuple[Table, pd.DataFrame]] = []
    margins: list[pd.DataFrame] = []
    shared: list[pd.DataFrame] = []
    for system in systems:
        links, texts = system.links(spec, parents), system.column(column)
        is_hidden = (system.column(lambda _: "flag") == "suppressed").to_numpy()
        start, first = sum(len(cells) for _, cells in parts), first_members(links.cells)[links.cells]
        twins = np.flatnonzero(first != np.arange(len(texts)))
        same = indicator(first[twins], len(texts)) - indicator(twins, len(texts))
        for frames, sums in ((margins, links.sums), (shared, same)):
            sides = _sides(sums[abs(sums) @ is_hidden == 0], texts, is_exact=is_exact)
            frames.append(sides.assign(row=sides["row"] + start))
        parts += system.members
    for (name, claim), frames in zip(claims.items(), (margins, shared), strict=True) if systems else ():
        frame = pd.concat(frames, ignore_index=True)
        place = partial(lambda rows, case: places_in(parts)(rows[case]), frame["row"].to_numpy())
        if is_exact:
            yield Suite(name, frame, equal(claim, "figure", "sum"), place)
        else:
            yield near(name, claim, frame["figure"], frame["sum"], frame["leeway"], place)


def _sides(sums: Matrix, texts: pd.Series, *, is_exact: bool) -> pd.DataFrame:
    """For each equation: the `figure` at its -1, the `sum` of the rest, and the `row` to blame, the figure's if any."""
    entries, values = sums.tocoo(), numeric(texts).to_numpy()
    blamed, order = np.zeros(sums.shape[0], dtype=np.int64), np.argsort(-entries.data, kind="stable")
    blamed[entries.row[order]] = entries.col[order]
    frame = pd.DataFrame({"row": blamed, "figure": -sums.minimum(0) @ values, "sum": sums.maximum(0) @ values})
    if not is_exact:
        return frame.assign(leeway=1e-9 * (abs(sums) @ np.abs(values) + 1e-6 * np.nanmax(np.abs(values), initial=0)))
    decimals = pa.array(texts.where(np.isfinite(values), "0")).cast(_EXACT)
    for name, sign in (("figure", -1), ("sum", 1)):
        chosen = entries.data == sign
        side = pa.table({"sum": entries.row[chosen], "value": decimals.take(entries.col[chosen])})
        totals = side.group_by("sum").aggregate([("value", "sum")])
        exact = totals["value_sum"].cast(pa.string()).to_pandas().set_axis(totals["sum"].to_numpy())
        frame[name] = exact.reindex(frame.index).where(frame[name].notna())
    return frame
