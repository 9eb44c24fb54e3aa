"""Checks on a release's tables, from its CSV files alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.methods.arrays import FloatArray, Matrix, first_members
from crossfoot.methods.cells.linking import link
from crossfoot.methods.tables.columns import PUBLIC_COLUMNS, VARIANCE_COLUMNS
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles, Side
from crossfoot.schemas.expectations import Check
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

Parents: TypeAlias = Mapping[str, Mapping[str, str]]
_EXACT = pa.decimal128(38, 12)


def read_tables(spec: Spec, files: ReleaseFiles, side: Side) -> dict[str, pd.DataFrame]:
    return {table.name: read_csv(files.table(table.name, side)) for table in spec.tables}


def cell_in_words(table: Table, row: Mapping[str, Any]) -> str:
    return f"{table.name}: {row['statistic']} at {', '.join(f'{name} = {row[name]}' for name in table.by)}"


def over_rows(claim: str, parts: Sequence[tuple[Table, pd.DataFrame, Any]]) -> Check:
    """A check with a gap for each of some rows of some tables."""
    starts = np.cumsum([0, *(len(rows) for _, rows, _ in parts)])

    def place(case: int) -> str:
        part = int(np.searchsorted(starts, case, side="right")) - 1
        return cell_in_words(parts[part][0], parts[part][1].iloc[case - starts[part]])

    return Check(claim, np.concatenate([np.asarray(gaps, dtype=np.float64) for *_, gaps in parts]), place)


def table_checks(
    spec: Spec, internal: Mapping[str, pd.DataFrame], public: Mapping[str, pd.DataFrame], parents: Parents
) -> Iterator[Check]:
    if not spec.tables:
        return
    yield from _sums(spec, internal, parents)
    rows = [(table, internal[table.name]) for table in spec.tables]
    yield over_rows(
        "each standard error is the root of the sum of its variances", [(*pair, _se_gaps(pair[1])) for pair in rows]
    )
    yield over_rows(
        "each public figure is the internal one, or is hidden whole",
        [(table, cells, _public_gaps(spec, table, cells, public[table.name])) for table, cells in rows],
    )


def _se_gaps(cells: pd.DataFrame) -> Any:
    parts = sum(numeric(cells[name]).fillna(0) for name in cells.columns.intersection(VARIANCE_COLUMNS))
    return ~np.isclose(numeric(cells["se"]) ** 2, parts, rtol=1e-9, atol=0) & (
        (cells["se"] != "") | (cells["flag"] == "")
    )


def _public_gaps(spec: Spec, table: Table, cells: pd.DataFrame, shown: pd.DataFrame) -> Any:
    if list(shown.columns) != [*table.by, *PUBLIC_COLUMNS] or len(shown) != len(cells):
        return np.ones(len(cells))
    keys, figures = [*table.by, "statistic"], list(PUBLIC_COLUMNS[1:-1])
    hidden = (shown[figures] == "").all(axis=1) & (shown["flag"] == "suppressed") & bool(spec.disclosure)
    return ~((shown == cells[shown.columns]).all(axis=1) | (hidden & (shown[keys] == cells[keys]).all(axis=1)))


def _sums(spec: Spec, internal: Mapping[str, pd.DataFrame], parents: Parents) -> Iterator[Check]:
    systems = defaultdict(list)
    for table in spec.tables:
        for statistic in (statistic for statistic in table.parsed if statistic.is_additive):
            cells = internal[table.name]
            systems[table.where, statistic.variables].append((table, cells[cells["statistic"] == statistic.text]))
    margins, shared = [], []
    for members in systems.values():
        links = link([cells[table.by] for table, cells in members], spec.within, parents)
        texts = pd.concat([cells["estimate"] for _, cells in members], ignore_index=True)
        twins = np.arange(len(texts)), first_members(links.cells)[links.cells]
        same = Matrix((np.repeat([1.0, -1.0], len(texts)), (np.tile(twins[0], 2), np.concatenate(twins))))
        sums = links.sums.tocoo()
        # A sum is blamed on its margin's row, or on a part's if the margin is missing.
        blamed, at_margin = np.zeros(sums.shape[0], dtype=np.int64), np.zeros(len(texts))
        blamed[sums.row[np.argsort(-sums.data, kind="stable")]] = sums.col[np.argsort(-sums.data, kind="stable")]
        np.add.at(at_margin, blamed, _gaps(links.sums, texts, exact=spec.integer_weights.method != "none"))
        edges = np.cumsum([len(cells) for _, cells in members])[:-1]
        margins += [(*member, gaps) for member, gaps in zip(members, np.split(at_margin, edges), strict=True)]
        differences = _gaps(same, texts, exact=spec.integer_weights.method != "none")
        shared += [(*member, gaps) for member, gaps in zip(members, np.split(differences, edges), strict=True)]
    if systems:
        yield over_rows("the cells add up to their margins", margins)
        yield over_rows("the tables agree on the cells that they share", shared)


def _gaps(sums: Matrix, texts: pd.Series, *, exact: bool) -> FloatArray:
    """How far each signed sum of the printed figures is from zero. A blank figure gives NaN."""
    values = numeric(texts).to_numpy()
    rough: FloatArray = np.abs(sums @ values)
    if not exact or not np.isfinite(values).all():
        sizes = abs(sums) @ np.abs(values) + 1e-6 * np.nanmax(np.abs(values), initial=0)
        return np.where(rough <= 1e-9 * sizes, 0, rough)
    entries, decimals = sums.tocoo(), pa.array(texts).cast(_EXACT)
    sides = []
    for sign in (1, -1):
        chosen = entries.data == sign
        side = pa.table({"sum": entries.row[chosen], "value": decimals.take(entries.col[chosen])})
        sides.append(side.set_column(1, "value", side["value"] if sign == 1 else pa.compute.negate(side["value"])))
    totals = pa.concat_tables(sides).group_by("sum").aggregate([("value", "sum")])
    gaps = np.zeros(sums.shape[0])
    gaps[totals["sum"].to_numpy()] = np.abs(totals["value_sum"].cast(pa.float64()).to_numpy())
    return gaps
