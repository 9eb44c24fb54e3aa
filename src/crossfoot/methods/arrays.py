"""Array types, and the grouping operations that every method shares."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NamedTuple, TypeAlias, TypeVar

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
Result = TypeVar("Result")
Other = TypeVar("Other")
Element = TypeVar("Element", bound=np.generic)

PIECE = 2**16  # records at a time: few enough to stay in the processor's cache
_ROOMY = 2**23  # records, beyond which memory matters more than time
_THREADS = min(os.cpu_count() or 1, 4)


def pieces(count: int, times: int = 1) -> Iterator[slice]:
    """Working on the records a piece at a time needs no further array as long as they are."""
    size = PIECE * times
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def on_all_cores(function: Callable[[slice], Result], each: Iterable[slice]) -> Iterator[Result]:
    """In order. NumPy lets other threads run while it works, and the results do not depend on their number."""
    if len(each := list(each)) < 2 * _THREADS:
        yield from map(function, each)
        return
    with ThreadPoolExecutor(_THREADS) as pool:
        yield from pool.map(lambda context, piece: context.run(function, piece), [copy_context() for _ in each], each)


def alongside(count: int, one: Callable[[], Result], other: Callable[[], Other]) -> tuple[Result, Other]:
    """Two pieces of work on `count` records, at once if those are many. Neither may change what the other uses."""
    if count < 4 * PIECE or count > _ROOMY:
        return one(), other()
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(copy_context().run, other)
        return one(), second.result()


def filled(found: NDArray[Element], function: Callable[[slice], Any]) -> NDArray[Element]:
    """The array, with what the function gives for each piece of it."""

    def fill(piece: slice) -> None:
        found[piece] = function(piece)

    deque(on_all_cores(fill, pieces(len(found))), 0)
    return found


def by_pieces(function: Callable[..., NDArray[Any]], *arrays: Any) -> NDArray[Any]:
    """The result of a function that works on each record alone, without its intermediate arrays."""

    def of(piece: slice) -> NDArray[Any]:
        return function(*(values[piece] for values in arrays))

    first = of(slice(PIECE))
    return first if len(arrays[0]) <= PIECE else filled(np.empty(len(arrays[0]), first.dtype), of)


@dataclass(frozen=True)
class Lazily:
    """A function of each value, as a factor for `product_at`. It is worked out a piece at a time, and never kept."""

    function: Callable[[FloatArray], FloatArray]
    values: FloatArray
    ndim = 1

    def __getitem__(self, piece: slice) -> FloatArray:
        return self.function(self.values[piece])


def product_at(piece: slice, *factors: Any) -> Any:
    """The product of some arrays and numbers in one piece, from the right."""
    return reduce(mul, [factor[piece] if np.ndim(factor) else factor for factor in reversed(factors)] or [1.0])


def constant(value: float, count: int) -> FloatArray:
    """It takes no memory, and cannot be written to."""
    return np.broadcast_to(np.float64(value), count)


def compact(values: FloatArray) -> FloatArray:
    """The same values, as a `constant` if they are all alike."""
    return constant(values[0], len(values)) if len(values) and (values == values[0]).all() else values


def in_32_bits(codes: IntArray) -> IntArray:
    """The same whole numbers, none below -1, in half the memory if they fit."""
    if codes.dtype == np.int32 or codes.max(initial=0) >= 2**31:
        return codes
    return filled(np.empty(len(codes), np.int32), codes.__getitem__)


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
    return coded.array.codes, coded.cat.categories.astype(str).tolist()


def group_codes(*columns: Any) -> IntArray:
    """Number the combinations of the columns' values from 0, in order of first appearance."""
    digits: list[_Digit] = []
    for values in columns:
        digit = _digit(values)
        if digit is None:
            codes, levels = pd.factorize(values, use_na_sentinel=False, size_hint=min(len(values), PIECE // 2))
            if len(columns) == 1:
                return np.asarray(codes)
            digit = _Digit(codes, 0, len(levels))
        if len(digits) > 1 and digit.radix * math.prod(one.radix for one in digits) > len(values):
            codes = _combined(digits)
            digits = [_Digit(codes, 0, int(codes.max(initial=0)) + 1)]
        digits.append(digit)
    return _combined(digits)


class _Digit(NamedTuple):
    """Whole numbers, from `least` up to but not including `least + radix`."""

    values: IntArray
    least: int
    radix: int


def _digit(values: Any) -> _Digit | None:
    """A column that holds small numbers already, and so needs no hashing."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = pd.Series(values, copy=False).array.codes
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "ib" or not len(values):
        return None
    least, most = int(values.min()), int(values.max())
    return _Digit(values, least, most - least + 1) if most - least < len(values) else None


def _combined(digits: Sequence[_Digit]) -> IntArray:
    def keys_at(piece: slice) -> IntArray:
        keys = np.subtract(digits[0].values[piece], digits[0].least, dtype=np.int64)
        for values, least, radix in digits[1:]:
            keys *= radix
            keys += values[piece]
            keys -= least
        return keys

    keys = filled(np.empty(len(digits[0].values), dtype=np.int64), keys_at)
    if math.prod(digit.radix for digit in digits) > len(keys):
        return np.asarray(pd.factorize(keys)[0])
    first = first_members(keys)
    found = np.flatnonzero(first >= 0)
    first[found[np.argsort(first[found])]] = np.arange(len(found))
    return filled(keys, lambda piece: first.take(keys[piece]))


def first_members(groups: IntArray) -> IntArray:
    """The position of each group's first member, or -1 if it has none."""
    first = np.full(int(groups.max(initial=-1)) + 1, -1)
    for piece in pieces(len(groups)):
        new = np.flatnonzero(first.take(groups[piece]) < 0)[::-1]
        first[groups[piece][new]] = piece.start + new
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


def sums_of_products(groups: IntArray, size: int, *factors: Any) -> FloatArray:
    """The sum of the factors' product in each of `size` groups. -1 is in none."""
    return added_up(size + 1, len(groups), lambda piece: (groups[piece] + np.intp(1), product_at(piece, *factors)))[1:]


def added_up(size: int, count: int, entries: Callable[[slice], tuple[IntArray, Any]]) -> FloatArray:
    """The sums at `size` places, where `entries` gives the places and the values for a piece of `count` records."""
    found = np.zeros(size)
    if size > 2 * PIECE:  # then each piece's own sums would be more work than its records
        for places, values in map(entries, pieces(count)):
            np.add.at(found, places, np.asarray(values, dtype=np.float64))
        return found

    def part(piece: slice) -> FloatArray:
        places, values = entries(piece)
        return sums(places, np.broadcast_to(values, len(places)), size)

    for own in on_all_cores(part, pieces(count, 2)):
        found += own
    return found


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
    starts, width = (
        np.arange(len(groups) + 1, dtype=np.int32),
        int(groups.max(initial=-1)) + 1 if size is None else size,
    )
    if inside.all():
        return sparse.csr_array(
            (data if values is None else data.copy(), groups.astype(np.int32), starts), (len(groups), width)
        )
    np.cumsum(inside, out=starts[1:])
    return sparse.csr_array((data[inside], groups[inside].astype(np.int32), starts), (len(groups), width))


def group_sums(groups: IntArray, matrix: Matrix) -> Matrix:
    """The sum of the matrix's rows in each group."""
    return indicator(groups).T.tocsr() @ matrix


def scale_rows(matrix: Matrix, factors: Any) -> Matrix:
    """The matrix with each row multiplied by its factor. It shares the original's structure."""
    data = np.repeat(np.asarray(factors, dtype=np.result_type(factors, matrix.dtype)), np.diff(matrix.indptr))
    data *= matrix.data
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def rows_at(matrix: Matrix, piece: slice) -> Matrix:
    starts = matrix.indptr[piece.start : piece.stop + 1]
    entries = slice(starts[0], starts[-1])
    return Matrix(
        (matrix.data[entries], matrix.indices[entries], starts - starts[0]), (len(starts) - 1, matrix.shape[1])
    )


def magnitudes(matrix: Matrix) -> Matrix:
    """The absolute values, which is mostly the matrix itself."""
    return abs(matrix) if matrix.data.min(initial=0) < 0 else matrix


def scramble(keys: KeyArray) -> KeyArray:
    """The SplitMix64 finaliser: near keys give unrelated results."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)
    return keys


def linked_parts(matrix: Matrix) -> tuple[IntArray, IntArray]:
    """Number the sets of rows and columns that the matrix's entries link, as (rows, columns)."""
    height, width = matrix.shape
    starts = np.concatenate([matrix.indptr, np.full(width, matrix.nnz, dtype=matrix.indptr.dtype)])
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + height, starts), (height + width,) * 2)
    parts = connected_components(graph, directed=False)[1]
    return parts[:height], parts[height:]
