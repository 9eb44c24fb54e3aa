"""Control totals, and the sparse matrix that says what each record adds to each of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.errors import DataError, row_ranges
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    categories,
    column,
    first_members,
    group_codes,
    in_32_bits,
    numbers,
)
from crossfoot.methods.cells.vocabulary import MISSING
from crossfoot.methods.repeats import repeated
from crossfoot.methods.weighting.dual_system import Coverage, DualSystem

_NOT_CLASSIFIERS = {"variable", "total", "tolerance", "se"}


@dataclass(frozen=True)
class Controls:
    """Totals that weighted records must reach. `matrix` is records × controls.

    Controls that share their classifiers and variable form a margin; no record is in two of them.
    `files` and `rows` say where each was written. `outside` has, for each margin, the records that would add
    to it but fall in none of its controls. `levels` has each classifier's codes by record, and their labels.
    """

    matrix: Matrix
    totals: FloatArray
    tolerances: FloatArray
    is_count: BoolArray
    margins: IntArray
    table: pd.DataFrame
    files: Sequence[str]
    rows: IntArray
    outside: Sequence[IntArray]
    levels: Mapping[str, tuple[IntArray, list[str]]]
    coverage: Coverage | None = None

    @property
    def is_enforced(self) -> BoolArray:
        """The controls that integer weights must meet: counts, and any with a tolerance, even one of 0."""
        enforced: BoolArray = self.is_count | self.table["tolerance"].notna().to_numpy()
        return enforced

    def members(self, margin: int) -> IntArray:
        return np.flatnonzero(self.margins == margin)

    def homes(self, margin: int) -> IntArray:
        """The control that each record falls in, or -1, in a margin of counts."""
        numbers = (self.margins == margin) * np.arange(1.0, len(self.totals) + 1)
        homes: IntArray = (self.matrix @ numbers).astype(np.int64) - 1
        return homes

    def margin_name(self, margin: int) -> str:
        """A margin in words: "acres by region, size"."""
        first = self.members(margin)[0]
        what, by = self.table["variable"].fillna("count").iloc[first], ", ".join(self.cell(first))
        return f"{what} by {by}" if by else str(what)

    def achieved(self, weights: FloatArray | IntArray) -> FloatArray:
        """The weighted total that stands against each control."""
        totals: FloatArray = self.matrix.T @ np.asarray(weights, dtype=np.float64)
        return totals

    def cell(self, control: int) -> dict[str, str]:
        """The levels that a control covers, by classifier."""
        row = self.table.iloc[control]
        return {name: str(row[name]) for name in classifiers_of(self.table) if pd.notna(row[name])}

    def name(self, control: int) -> str:
        """A control in words: "acres for region = North"."""
        cell = describe_cell(self.cell(control))
        if pd.isna(variable := self.table["variable"].iloc[control]):
            return cell or "all records"
        return f"{variable} for {cell}" if cell else str(variable)

    def place(self, controls: Iterable[int]) -> str:
        """Where some controls were written: "controls.csv rows 2-3"."""
        rows = pd.Series(self.rows, index=self.files).iloc[list(controls)]
        return "; ".join(
            f"{file} {row_ranges(part[part > 0])}" if part.any() else str(file) for file, part in rows.groupby(level=0)
        )


def joined(one: Controls, other: Controls) -> Controls:
    """Two sets of controls on the same records as one."""
    return Controls(
        matrix=sparse.hstack([one.matrix, other.matrix], format="csr"),
        totals=np.append(one.totals, other.totals),
        tolerances=np.append(one.tolerances, other.tolerances),
        is_count=np.append(one.is_count, other.is_count),
        margins=np.append(one.margins, other.margins + len(one.outside)),
        table=pd.concat([one.table, other.table], ignore_index=True),
        files=[*one.files, *other.files],
        rows=np.append(one.rows, other.rows),
        outside=[*one.outside, *other.outside],
        levels={**other.levels, **one.levels},
    )


def describe_cell(cell: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {level}" for name, level in cell.items())


def classifiers_of(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name not in _NOT_CLASSIFIERS]


def build_controls(
    records: pd.DataFrame, table: pd.DataFrame | None = None, *, coverage: DualSystem | None = None
) -> Controls:
    """Match a table of control totals to the records.

    The table has a row for each control: `total`, optionally `variable`, `tolerance` and `se`, and any of the
    records' categorical columns. A missing classifier means all of its levels, and a missing variable
    a count of records. A missing value of the variable adds nothing. `coverage` adds a control for each post-stratum.

    >>> records = pd.DataFrame({"region": ["North", "North", "South"]})
    >>> table = pd.DataFrame({"region": ["North", None], "total": [10, 30]})
    >>> build_controls(records, table).achieved(np.ones(3)).tolist()
    [2.0, 3.0]
    """
    if coverage:
        both = build_controls(records, pd.concat([*([] if table is None else [table]), coverage.controls]))
        count = len(both.totals)
        return replace(both, coverage=coverage.among(np.arange(count - len(coverage.table), count), count))
    table = _with_defaults(pd.DataFrame({"total": []}) if table is None else table)
    classifiers = classifiers_of(table)
    coded = {name: categories(column(records, name)) for name in classifiers}
    repeats = table.groupby([*classifiers, "variable"], dropna=False, observed=True).cumcount()
    members = defaultdict(list)
    shapes = zip(map(tuple, table[classifiers].notna().to_numpy()), table["variable"].fillna(""), repeats, strict=True)
    for control, shape in enumerate(shapes):
        members[shape].append(control)

    # Records with the same levels fall in the same controls, so only one of each kind is looked up.
    kinds = in_32_bits(
        group_codes(*(codes for codes, _ in coded.values()) if coded else [np.zeros(len(records), bool)])
    )
    first, margins = first_members(kinds), np.empty(len(table), dtype=np.int64)
    homes = np.empty((len(first), len(members)), dtype=np.int32)
    for margin, ((given, _, _), controls) in enumerate(members.items()):
        used = {name: (coded[name][0][first], coded[name][1]) for name in compress(classifiers, given)}
        margins[controls] = margin
        homes[:, margin] = _control_of_each_record(len(first), used, table.iloc[controls])
    outside = [np.flatnonzero(lacks.take(kinds) if lacks.any() else ()) for lacks in homes.T < 0]
    if table["variable"].isna().all():
        matrix = repeated(_sparse(homes, np.ones(homes.shape), len(table)), kinds)
    else:
        homes, values = homes.take(kinds, axis=0), np.ones((len(records), len(members)))
        for margin, (_, variable, _) in enumerate(members):
            if variable:
                values[:, margin] = amounts = np.nan_to_num(numbers(records, variable))
                outside[margin] = outside[margin][amounts[outside[margin]] != 0]
                homes[amounts == 0, margin] = -1
        matrix = _sparse(homes, values, len(table))
    return Controls(
        matrix=matrix,
        totals=numbers(table, "total"),
        tolerances=np.nan_to_num(numbers(table, "tolerance")),
        is_count=table["variable"].isna().to_numpy(),
        margins=margins,
        table=table,
        files=["controls"] * len(table),
        rows=np.arange(1, len(table) + 1),
        outside=outside,
        levels=coded,
    )


def _sparse(homes: IntArray, values: FloatArray, controls: int) -> Matrix:
    """From each row's control, or -1, and its value, in each margin."""
    starts = np.arange(0, homes.size + 1, homes.shape[1], dtype=np.int32 if homes.size < 2**31 else np.int64)
    if (kept := homes >= 0).all():
        matrix = sparse.csr_array((values.ravel(), homes.ravel(), starts), (len(homes), controls))
    else:
        np.cumsum(kept.sum(axis=1, dtype=starts.dtype), out=starts[1:])
        matrix = sparse.csr_array((values[kept], homes[kept], starts), (len(homes), controls))
    matrix.sort_indices()
    return matrix


def _with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    defaults = {"variable": None, "tolerance": np.nan, "se": np.nan}
    absent = {name: value for name, value in defaults.items() if name not in table.columns}
    table = table.reset_index(drop=True).assign(**absent)
    if (
        table.empty
        or not np.isfinite(numbers(table, "total")).all()
        or (table[["tolerance", "se"]].astype(float) < 0).any(axis=None)
    ):
        raise DataError("Controls need at least one row, a total in each, and no negative tolerance or se")
    text = table[[*classifiers_of(table), "variable"]].convert_dtypes().astype("str").replace("", None)
    return table.assign(**text)


def _control_of_each_record(
    count: int, classifiers: Mapping[str, tuple[IntArray, list[str]]], margin: pd.DataFrame
) -> IntArray:
    """The control of one margin that each record falls in, or -1."""
    record_keys = np.zeros(count, dtype=np.int64)
    control_keys = np.zeros(len(margin), dtype=np.int64)
    for name, (codes, levels) in classifiers.items():
        # 0 is a level that no record has, 1 is Missing, and the real levels follow.
        wanted = pd.Index(levels).get_indexer(margin[name])
        wanted = np.where(wanted >= 0, wanted + 2, margin[name].to_numpy() == MISSING)
        radix = len(levels) + 2
        # Renumbering after each classifier keeps the keys small, however many classifiers there are.
        control_keys, seen = pd.factorize(control_keys * radix + wanted)
        record_keys = pd.Index(seen).get_indexer(record_keys * radix + codes + 2)
    return np.append(margin.index.to_numpy(), -1)[record_keys]
