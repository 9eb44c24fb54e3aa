"""Rules in the one form that the search works on: a list of clauses, each of which holds if any of its tests does.

A test is a pair. For numbers it is (coefficients, limit), which says that Σ coefficient × field ≤ limit, all in whole
numbers. For a category it is (field, levels), with a bit for each level that passes.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, reduce
from math import gcd
from operator import or_
from typing import TypeAlias

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray

Coefficients: TypeAlias = tuple[tuple[int, int], ...]  # (field, coefficient), in the order of the fields
Test: TypeAlias = tuple[Coefficients | int, int]
Clause: TypeAlias = frozenset[Test]

_ENTRIES = 2_000_000  # records × tests at a time


def at_most(coefficients: Mapping[int, int], limit: int) -> Test | bool:
    """In lowest terms. Rounding the limit down loses no solution, since every field is a whole number."""
    divisor = gcd(*coefficients.values())
    if not divisor:
        return limit >= 0
    return tuple(sorted((field, value // divisor) for field, value in coefficients.items() if value)), limit // divisor


def negated(coefficients: Coefficients) -> Coefficients:
    return tuple((field, -value) for field, value in coefficients)


def clause_of(tests: Iterable[Test | bool], sizes: Sequence[int]) -> Clause | None:
    """None if it always holds. `sizes` has each field's number of levels."""
    merged: dict[Coefficients | int, int] = {}
    for test in tests:
        if test is True:
            return None
        if test is not False:
            key, value = test
            merged[key] = (or_ if isinstance(key, int) else max)(merged.get(key, value), value)
    for key, value in merged.items():
        if isinstance(key, int):
            if value == 2 ** sizes[key] - 1:
                return None
        elif len(merged) > 1 and (other := merged.get(negated(key))) is not None and value + other >= -1:
            return None
    return frozenset((key, value) for key, value in merged.items() if value or not isinstance(key, int))


def implies(one: Clause, other: Clause) -> bool:
    """Whether each test of the one is at least as strict as a test of the other."""
    theirs = dict(other)
    return all(
        key in theirs and (not value & ~theirs[key] if isinstance(key, int) else value <= theirs[key])
        for key, value in one
    )


def mask_of(clause: Clause) -> int:
    """A bit for each field in it."""
    return reduce(or_, (1 << key if isinstance(key, int) else sum(1 << f for f, _ in key) for key, _ in clause), 0)


def members(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


@cache
def _passing(levels: int) -> BoolArray:
    """A test's bits as an array, followed by a False that stands for every later level."""
    bits = np.frombuffer(levels.to_bytes(levels.bit_length() // 8 + 1, "little"), dtype=np.uint8)
    return np.unpackbits(bits, bitorder="little").astype(bool)


class Checker:
    """Tests many records against some clauses in one matrix product. A test on a missing value passes."""

    def __init__(self, clauses: Sequence[Clause]) -> None:
        tests = list(dict.fromkeys(test for clause in clauses for test in clause))
        linear = [(key, limit) for key, limit in tests if not isinstance(key, int)]
        self._categorical = [(key, levels) for key, levels in tests if isinstance(key, int)]
        self._fields = sorted({field for key, _ in linear for field, _ in key})
        self._matrix = np.zeros((len(self._fields), len(linear)))
        for column, (key, _) in enumerate(linear):
            for field, value in key:
                self._matrix[self._fields.index(field), column] = value
        self._limits = np.array([float(limit) for _, limit in linear])
        rows = {test: row for row, test in enumerate(sorted(tests, key=lambda test: isinstance(test[0], int)))}
        self._belongs = np.zeros((len(tests), len(clauses)), dtype=np.float32)
        for column, clause in enumerate(clauses):
            self._belongs[[rows[test] for test in clause], column] = 1

    def broken(self, values: FloatArray) -> BoolArray:
        """Records × clauses."""
        result = np.empty((len(values), self._belongs.shape[1]), dtype=bool)
        step = _ENTRIES // max(*self._belongs.shape, 1)
        for start in range(0, len(values), step):
            some = values[start : start + step]
            holds, known = np.empty((len(some), len(self._belongs)), dtype=np.float32), some[:, self._fields]
            gaps = np.isnan(known)
            if gaps.any():
                holds[:, : len(self._limits)] = (np.where(gaps, 0, known) @ self._matrix <= self._limits) | (
                    gaps @ (self._matrix != 0)
                )
            else:
                holds[:, : len(self._limits)] = known @ self._matrix <= self._limits
            for column, (field, levels) in enumerate(self._categorical, len(self._limits)):
                holds[:, column] = np.isnan(some[:, field]) | is_among(some[:, field], levels)
            result[start : start + step] = holds @ self._belongs == 0
        return result


def is_among(codes: FloatArray, levels: int) -> BoolArray:
    table = _passing(levels)
    found: BoolArray = table[np.clip(np.nan_to_num(codes, nan=-1), -1, len(table) - 1).astype(np.intp)]
    return found
