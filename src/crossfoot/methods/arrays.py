"""Array types, and the grouping operations that every method shares."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crossfoot.errors import DataError, SpecError, counted, suggestion

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.signedinteger[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
KeyArray: TypeAlias = NDArray[np.uint64]
Matrix: TypeAlias = sparse.csr_array


def column(records: pd.DataFrame, name: str) -> pd.Series:
    """A frame's column, or a refusal that offers the nearest name."""
    if name not in records.columns:
        raise SpecError(f'The records have no column "{name}".{suggestion(name, map(str, records.columns))}')
    return records[name]


def numbers(records: pd.DataFrame, name: str) -> FloatArray:
    """A column as floats, with NaN where the value is missing."""
    values: FloatArray = column(records, name).to_numpy(dtype=np.float64, na_value=np.nan)
    return values


def complete(records: pd.DataFrame, name: str, among: BoolArray | None = None) -> pd.Series:
    """A column that may not have gaps, or none `among` some records."""
    values = column(records, name)
    if gaps := int(np.count_nonzero(values.isna().to_numpy() & (True if among is None else among))):
        raise DataError(f"{name} is missing for {counted(gaps, 'record')}", remedy="Every record needs one.")
    return values


def categories(values: pd.Series) -> tuple[IntArray, list[str]]:
    """Each value's position among the levels (-1 if missing), and the levels as text."""
    coded = values if isinstance(values.dtype, pd.CategoricalDtype) else values.astype("category")
    return coded.cat.codes.to_numpy(), coded.cat.categories.astype(str).tolist()


def group_codes(*columns: Any) -> IntArray:
    """Number the combinations of the columns' values from 0, in order of first appearance."""
    codes: IntArray = pd.factorize(columns[0], use_na_sentinel=False)[0]
    for values in columns[1:]:
        inner, levels = pd.factorize(values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + inner)[0]
    return codes


def first_members(groups: IntArray) -> IntArray:
    """The position of each group's first member."""
    first = np.empty(int(groups.max(initial=-1)) + 1, dtype=np.int64)
    first[groups[::-1]] = np.arange(len(groups) - 1, -1, -1)
    return first


def runs(keys: KeyArray | IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct key, with its positions."""
    codes, distinct = pd.factorize(keys)
    order = np.argsort(codes.astype(np.int16 if len(distinct) < 2**15 else np.int64), kind="stable")
    return zip(distinct.tolist(), np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False)


def any_of(flags: BoolArray, axis: int = -1) -> BoolArray:
    """Whether any is set along one axis of a matrix."""
    return np.asarray(flags.any(axis=axis))


def sums(groups: IntArray, values: Any, size: int = 0) -> FloatArray:
    """The sum of the values in each group."""
    return np.bincount(groups, weights=values, minlength=size).astype(np.float64, copy=False)


def ranks_within(groups: IntArray) -> IntArray:
    """Each position's distance from the start of its run of equal groups."""
    positions = np.arange(len(groups))
    starts = np.diff(groups, prepend=-1) != 0
    ranks: IntArray = positions - np.maximum.accumulate(positions * starts)
    return ranks


def divide(numerator: Any, denominator: Any, otherwise: float = np.nan) -> FloatArray:
    """The quotient, or `otherwise` where the denominator is zero."""
    result = np.full(np.broadcast(numerator, denominator).shape, otherwise)
    np.divide(numerator, denominator, out=result, where=np.asarray(denominator) != 0)
    return result


def indicator(groups: IntArray, size: int | None = None, values: Any = None) -> Matrix:
    """A records × groups matrix with each record's value (default 1) in its group. -1 is in none."""
    inside = groups >= 0
    data = np.ones(len(groups)) if values is None else np.asarray(values, dtype=np.float64)
    starts = np.zeros(len(groups) + 1, dtype=np.int32)
    np.cumsum(inside, out=starts[1:])
    width = int(groups.max(initial=-1)) + 1 if size is None else size
    return sparse.csr_array((data[inside], groups[inside].astype(np.int32), starts), (len(groups), width))


def group_sums(groups: IntArray, matrix: Matrix) -> Matrix:
    """The sum of the matrix's rows in each group."""
    return indicator(groups).T.tocsr() @ matrix


def scale_rows(matrix: Matrix, factors: Any) -> Matrix:
    """The matrix with each row multiplied by its factor. It shares the original's structure."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def scramble(keys: KeyArray) -> KeyArray:
    """The SplitMix64 finaliser: near keys give unrelated results."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)
    return keys


def distinct_rows(matrix: Matrix, *also: Any) -> IntArray:
    """Number the rows so that equal rows, with equal values of `also`, share a number.

    Rows are compared by a 64-bit hash. Callers check their results on the full matrix.
    """
    columns = scramble(np.arange(matrix.shape[1], dtype=np.uint64))
    entries = scramble(columns[matrix.indices] ^ matrix.data.astype(np.float64, copy=False).view(np.uint64))
    running = np.zeros(len(entries) + 1, dtype=np.uint64)
    np.cumsum(entries, out=running[1:])
    keys = np.diff(running[matrix.indptr])
    for values in also:
        keys = scramble(keys) ^ np.asarray(values, dtype=np.float64).view(np.uint64)
    return group_codes(keys)


def linked_parts(matrix: Matrix) -> tuple[IntArray, IntArray]:
    """Number the sets of rows and columns that the matrix's entries link, as (rows, columns)."""
    height, width = matrix.shape
    starts = np.concatenate([matrix.indptr, np.full(width, matrix.nnz, dtype=matrix.indptr.dtype)])
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + height, starts), (height + width,) * 2)
    parts = connected_components(graph, directed=False)[1]
    return parts[:height], parts[height:]
