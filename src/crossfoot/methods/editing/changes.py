"""The account of a mended file: its final values, the log of changes, and the records most worth checking."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, divide, first_members, group_codes, sums
from crossfoot.methods.editing.donors import class_keys
from crossfoot.methods.editing.filling import DEDUCED, SPARES, blocks_of
from crossfoot.methods.editing.imputation import Doubt
from crossfoot.methods.editing.mending import Mended
from crossfoot.methods.editing.model import Field
from crossfoot.methods.editing.thousands import medians

COLUMNS = ("id", "variable", "old", "new", "reason", "method", "donor")
THOUSANDS = "thousands"
_REVIEWED = 1_000


def final_column(mended: Mended, records: pd.DataFrame, name: str) -> FloatArray | pd.Categorical:
    """A reported number that was not changed keeps every digit."""
    census, filled = mended.diagnosis.census, mended.filled[name]
    column = census.model.places[name]
    field, values = census.model.fields[column], census.values[:, column].copy()
    values[filled.doubt.rows] = filled.values
    if field.levels is not None:
        return field.decoded(values)
    final, rows = records[name].to_numpy(dtype=np.float64, na_value=np.nan, copy=True), changed_rows(mended, name)
    final[rows] = field.decoded(values[rows])
    return final


def changed_rows(mended: Mended, name: str) -> IntArray:
    doubt, column = mended.filled[name].doubt, mended.diagnosis.census.model.places[name]
    is_changed = mended.diagnosis.divided.fields[:, column].copy()
    is_changed[doubt.rows[doubt.is_changed]] = True
    return np.flatnonzero(is_changed)


def doubt_of(mended: Mended, name: str) -> Doubt:
    """With the thousands errors, which count as changes but have no other versions."""
    census, doubt = mended.diagnosis.census, mended.filled[name].doubt
    column = census.model.places[name]
    is_divided = mended.diagnosis.divided.fields[:, column]
    if not is_divided.any():
        return doubt
    rows = np.setdiff1d(np.flatnonzero(is_divided), doubt.rows)
    values, no = census.values[rows, column] / 10 ** census.model.fields[column].decimals, np.zeros(len(rows), bool)
    versions, refills = (np.tile(values, (count, 1)) for count in (len(doubt.versions), SPARES))
    added = Doubt(rows, ~no, versions, rows, no, no, no, np.tile(rows, (2, 1)), refills)
    order = np.argsort(np.append(doubt.rows, rows))
    parts = {
        field.name: np.concatenate([getattr(doubt, field.name), getattr(added, field.name)], axis=-1)[..., order]
        for field in fields(Doubt)
    }
    return Doubt(**parts | {"is_changed": parts["is_changed"] | is_divided[parts["rows"]]})


def log_of(mended: Mended, records: pd.DataFrame, final: pd.DataFrame, ids: pa.ChunkedArray) -> pa.Table:
    """A row for each value that was changed, in the order of the records."""
    parts = [(changed_rows(mended, name), name) for name in mended.filled]
    table = pa.concat_tables(_changes(mended, records, final, ids, name, rows) for rows, name in parts)
    return table.take(np.argsort(np.concatenate([rows for rows, _ in parts]), kind="stable"))


def _changes(
    mended: Mended, records: pd.DataFrame, final: pd.DataFrame, ids: pa.ChunkedArray, name: str, rows: IntArray
) -> pa.Table:
    diagnosis, filled, model = mended.diagnosis, mended.filled[name], mended.diagnosis.census.model
    column, doubt = model.places[name], filled.doubt
    places = np.full(len(records), -1)
    places[doubt.rows[doubt.is_changed]] = np.flatnonzero(doubt.is_changed)
    places = places[rows]
    methods = [*(block.method for block in blocks_of(model)), THOUSANDS, "deduced", "deduced"]
    is_named = doubt.is_lent & ~(filled.is_clipped & (model.fields[column].levels is not None))
    donors = np.append(np.where(is_named, doubt.donors, -1), -1)[places]
    is_own = np.array([name in rule.variables for rule in model.rules.values()], dtype=bool)
    reasons = rules_in_words(diagnosis.broken[rows] & is_own, list(model.rules), "breaks ", "to let the rules hold")
    reasons[np.isnan(diagnosis.census.values[rows, column])] = "missing"
    reasons[diagnosis.is_outside[rows, column]] = "outside its limits"
    reasons[places < 0] = "given in units, not thousands"
    found = (
        ids.take(rows),
        pa.repeat(name, len(rows)),
        *(as_text(frame[name].iloc[rows], model.fields[column]) for frame in (records, final)),
        pa.array(reasons, pa.string()),
        pa.array(methods).take(np.append(filled.blocks, DEDUCED - 2)[places] % len(methods)),
        ids.take(pa.array(donors, mask=donors < 0)),
    )
    return pa.table({key: values.cast(pa.string()) for key, values in zip(COLUMNS, found, strict=True)})


def rules_in_words(broken: BoolArray, names: list[str], start: str, otherwise: str) -> np.ndarray:
    """For each row of a matrix of records × rules."""
    codes = group_codes(np.zeros(len(broken)), *np.packbits(broken, axis=1).T)
    lists = [", ".join(np.array(names, dtype=object)[row]) for row in broken[first_members(codes)]]
    return np.array([start + text if text else otherwise for text in lists], dtype=object)[codes]


def as_text(values: pd.Series, field: Field) -> pa.Array:
    """A category's code, or a number without an exponent."""
    if field.levels is not None:
        return pa.array(values.astype("str"), pa.string(), from_pandas=True)
    amounts = values.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0
    text = pa.array(amounts, from_pandas=True).cast(pa.string()).to_numpy(zero_copy_only=False)
    large = np.flatnonzero(np.abs(amounts) >= 1e10)
    text[large] = [np.format_float_positional(amount, trim="-") for amount in amounts[large]]
    return pa.array(text, pa.string())


def review_of(
    mended: Mended, records: pd.DataFrame, final: pd.DataFrame, is_in: BoolArray, names: Sequence[str]
) -> pd.DataFrame:
    """The records whose checking could move these totals most: `row`, `variable`, `old`, `new` and `score`."""
    model, best = mended.diagnosis.census.model, np.zeros(len(final))
    variables = np.zeros(len(final), dtype=np.int16)
    for column, scores in _scores(mended, final, is_in, names):
        variables[scores > best] = column
        best = np.fmax(best, scores)
    rows = np.flatnonzero((best > 0) & (best >= np.partition(best, at := -min(_REVIEWED, len(best)))[at]))
    rows = rows[np.argsort(-best[rows], kind="stable")[:_REVIEWED]]
    found = pd.DataFrame({"row": rows, "variable": "", "old": "", "new": "", "score": best[rows]})
    for column in np.unique(variables[rows]):
        field, is_own = model.fields[column], variables[rows] == column
        found.loc[is_own, "variable"] = field.name
        for key, frame in (("old", records), ("new", final)):
            found.loc[is_own, key] = as_text(frame[field.name].iloc[rows[is_own]], field).to_pylist()
    return found


def _scores(
    mended: Mended, final: pd.DataFrame, is_in: BoolArray, names: Sequence[str]
) -> Iterator[tuple[int, FloatArray]]:
    """d |y − ŷ| / Σ d |ŷ| in the class, with ŷ from a median or a median ratio, whichever is nearer on the whole."""
    census, model = mended.diagnosis.census, mended.diagnosis.census.model
    weights = census.weights * is_in
    for name, filled in ((name, mended.filled[name]) for name in names):
        block, values = next(block for block in model.blocks if name in block.variables), final[name].to_numpy()
        helpers = [one for one in (block.scale, *block.match) if one and one != name and one not in model.categories]
        sizes, values = np.ones(len(values)), np.where(is_in, values, np.nan)
        if helpers:
            sizes = (
                final[helpers[0]].to_numpy()
                if helpers[0] in mended.filled
                else model.amounts(census.values, helpers[0])
            )
        expected = medians(model, census.values, block, values)
        if helpers:
            by_ratio = sizes * medians(model, census.values, block, divide(values, np.where(sizes > 0, sizes, 0)))
            by_ratio = np.where(np.isnan(by_ratio), expected, by_ratio)
            if np.nansum(weights * (np.abs(values - by_ratio) - np.abs(values - expected))) < 0:
                expected = by_ratio
        risks, rows = np.abs(values - expected), filled.doubt.rows
        risks[rows] = np.fmax(risks[rows], np.sqrt(((filled.doubt.versions[:SPARES] - values[rows]) ** 2).mean(axis=0)))
        classes = group_codes(class_keys(list(model.columns(census.values, block.classes).values()), len(values)))
        classes = np.where(np.bincount(classes)[classes] < block.min_donors, 0, classes + 1)
        wholes, actual = (sums(classes, weights * np.nan_to_num(np.abs(part))) for part in (expected, values))
        wholes = np.where(wholes > 0, wholes, actual)
        wholes[0] = wholes.sum()  # a class too small to judge by is held against the whole file
        yield model.places[name], np.nan_to_num(divide(weights * risks, wholes[classes], 0.0))
