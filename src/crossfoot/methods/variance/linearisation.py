"""The variance of every cell of a table at once.

A variance is a sum of squares of the residuals e = u − x'B. Multiplied out, it needs only a few sparse
cross-products of the leaves and the controls, so no step visits the records once for each cell. A row
that spans many records, such as a stratum's total, would make those products dense: its residual is
worked out directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    constant,
    divide,
    scale_rows,
    sums,
    sums_of_products,
)
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.tallies import by_groups, columns_by_group, cross_products
from crossfoot.methods.variance.regression import Regression
from crossfoot.methods.variance.squares import Squares

_WIDE = 256  # records in a row
_CHUNK = 8_000_000  # dense entries at a time
_NOISE = 1e-11  # what is left of terms that cancel, as a share of their size


@dataclass(frozen=True)
class Term:
    """Squares of the values scale × u − regressors · B. If it `scales_both`, they are scale × (u − regressors · B)."""

    squares: Squares
    scale: FloatArray
    regressors: Matrix
    scales_both: bool = False

    @property
    def on_regressors(self) -> tuple[FloatArray, ...]:
        return (self.scale,) * self.scales_both

    def regressors_of(self, records: IntArray) -> Matrix:
        own = self.regressors[records]
        return scale_rows(own, self.scale[records]) if self.scales_both else own


class _Rows(NamedTuple):
    """Squares that span several records: what adds up their values, their regressors, and their coefficients."""

    values: Matrix
    regressors: Matrix
    coefficients: FloatArray


def _stacked(parts: Sequence[_Rows], count: int, size: int) -> _Rows:
    parts = [part for part in parts if len(part.coefficients)] or [
        _Rows(Matrix((0, count)), Matrix((0, size)), np.zeros(0))
    ]
    if len(parts) == 1:
        return parts[0]
    values, regressors, coefficients = zip(*parts, strict=True)
    return _Rows(
        sparse.vstack(values, format="csr"), sparse.vstack(regressors, format="csr"), np.concatenate(coefficients)
    )


def _scaled(term: Term, entries: FloatArray, records: IntArray) -> FloatArray:
    return entries * term.scale[records]


def _rows_of(term: Term, squares: Squares) -> _Rows:
    rows = cast(Matrix, squares.rows)
    scaled = Matrix((by_pieces(partial(_scaled, term), rows.data, rows.indices), rows.indices, rows.indptr), rows.shape)
    return _Rows(scaled, (scaled if term.scales_both else rows) @ term.regressors, squares.coefficients)


def _sizes(squares: Squares) -> IntArray | None:
    """The records in each row, unless each is a row of its own."""
    if squares.groups is not None:
        return sums_of_products(squares.groups, len(squares.coefficients)).astype(np.int64)
    return None if squares.rows is None else np.diff(squares.rows.indptr)


class _WideGroups:
    """Wide rows that are groups of records. Their sums are made without a matrix that has an entry for each record."""

    def __init__(self, term: Term, groups: IntArray, coefficients: FloatArray) -> None:
        self._groups, self._scale, self.coefficients = groups, term.scale, coefficients
        factors = term.on_regressors or [constant(1, len(groups))]
        self.regressors = columns_by_group(term.regressors, groups, len(coefficients), *factors).T.tocsr()

    def values(self, variable: Variable) -> Matrix:
        """Groups × leaves."""
        shape = len(self.coefficients), variable.placement.members.shape[0]
        return by_groups(self._groups, variable.placement.leaves, shape, variable.values, self._scale)


class Form:
    """A variance formula, multiplied out as far as it can be without knowing the variable."""

    def __init__(self, terms: Sequence[Term], regression: Regression) -> None:
        self.regression = regression
        count, size = len(terms[0].scale), regression.size
        self.own, self.inner = constant(0, count), Matrix((size, size))
        self.alone: list[Term] = []  # those in which each record is a row of its own
        self.grouped: list[_WideGroups] = []
        narrow: list[_Rows] = []
        wide: list[_Rows] = []
        for term in terms:
            coefficients = term.squares.coefficients
            if (sizes := _sizes(term.squares)) is not None:
                if (is_wide := sizes > _WIDE).any():
                    squares = term.squares.only(is_wide)
                    if squares.groups is None:
                        wide.append(_rows_of(term, squares))
                    else:
                        self.grouped.append(_WideGroups(term, squares.groups, squares.coefficients))
                if not is_wide.all():
                    narrow.append(_rows_of(term, term.squares.only(~is_wide)))
            elif coefficients.any():
                own = coefficients if (term.scale == 1).all() else coefficients * term.scale**2
                self.own = self.own + own if self.alone else own
                self.alone.append(term)
                factors = own if term.scales_both else coefficients
                self.inner = self.inner + cross_products(term.regressors, term.regressors, factors)
        self.narrow, regressors, self.narrow_coefficients = _stacked(narrow, count, size)
        self.wide, of_wide, coefficients = _stacked(wide, count, size)
        self.wide_regressors = sparse.vstack([of_wide, *(one.regressors for one in self.grouped)], format="csr")
        self.wide_coefficients = np.concatenate([coefficients, *(one.coefficients for one in self.grouped)])
        self.narrow_regressors = scale_rows(regressors, self.narrow_coefficients).T.tocsr()
        self.inner = self.inner + self.narrow_regressors @ regressors
        self.magnitudes = self.own if self.own.min(initial=0) >= 0 else np.abs(self.own)
        if self.narrow.nnz:
            self.magnitudes = self.magnitudes + self.narrow.power(2).T @ np.abs(self.narrow_coefficients)

        through_hubs = self.wide_regressors @ regression.spread
        self.hubs_from_wide = scale_rows(through_hubs, self.wide_coefficients).T.tocsr()
        hub_inner = regression.spread.T @ (self.inner @ regression.spread) + self.hubs_from_wide @ through_hubs
        self.hub_inner: FloatArray = hub_inner.toarray()

    def variances(
        self, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray, fitted_on: Quantity | None = None
    ) -> FloatArray:
        """The variance in some cells, linearised about the `fit` (estimates and denominators).

        The slopes come from the quantity itself, or from `fitted_on` if the form covers other records.
        """
        result = np.zeros(len(cells))
        if not (self.magnitudes.any() or len(self.wide_coefficients)):
            return result
        source = fitted_on or quantity
        top, bottom = quantity.numerator, quantity.denominator
        step = max(_CHUNK // (len(self.hub_inner) + len(self.wide_coefficients) + 100), 1)
        for start in range(0, len(cells), step):
            chunk = cells[start : start + step]
            one = self._side(top, source.numerator, chunk)
            variance, size = self._covariance(one, one, None)
            if bottom is not None and source.denominator is not None:
                bases, places = np.unique(quantity.base_of(chunk), return_inverse=True)
                other = self._side(bottom, source.denominator, bases)
                ratios = np.nan_to_num(fit[0][chunk])
                of_base, base_size = self._covariance(other, other, None)
                variance += ratios * (ratios * of_base[places] - 2 * self._covariance(one, other, places)[0])
                size += ratios**2 * base_size[places]
            variance[np.abs(variance) <= _NOISE * size] = 0
            result[start : start + step] = divide(variance, fit[1][chunk] ** 2)
        return result

    def _products(self, variable: Variable) -> tuple[Matrix, Matrix, Matrix]:
        """For each leaf: the narrow rows' values, the wide rows', and the products with the regressors."""
        if self.narrow.nnz or self.wide.nnz:
            matrix = variable.matrix()
            narrow, wide = self.narrow @ matrix, self.wide @ matrix
        else:
            narrow, wide = (
                Matrix((rows.shape[0], variable.placement.members.shape[0])) for rows in (self.narrow, self.wide)
            )
        wide = sparse.vstack([wide, *(one.values(variable) for one in self.grouped)], format="csr")
        cross = self.narrow_regressors @ narrow
        for term in self.alone:
            cross = cross + variable.times(term.regressors, term.scale, term.squares.coefficients, *term.on_regressors)
        return narrow, wide, cross

    def _side(self, variable: Variable, source: Variable, cells: IntArray) -> "_Side":
        regression = self.regression
        if self not in variable.memo:
            variable.memo[self] = self._products(variable)
        narrow, wide, cross = variable.memo[self]
        members = variable.placement.members[:, cells]
        gathered = regression.gathered(source) @ source.placement.members[:, cells]
        slopes = regression.local @ gathered
        hub_slopes = regression.core @ (regression.collect @ gathered).toarray()
        cross, explained = cross @ members, self.inner @ slopes
        residuals = wide @ members - self.wide_regressors @ slopes
        hub_cross = (regression.spread.T @ (cross - explained) + self.hubs_from_wide @ residuals).toarray()
        return _Side(
            variable,
            narrow,
            members,
            slopes,
            cross - explained / 2,
            residuals,
            hub_slopes,
            hub_cross - self.hub_inner @ hub_slopes / 2,
        )

    def _covariance(self, one: "_Side", other: "_Side", places: IntArray | None) -> tuple[FloatArray, FloatArray]:
        """The covariance of each cell of one side with its cell of the other, and the size of its terms."""
        placement, key = one.variable.placement, (self, other.variable.token)
        if key not in one.variable.memo:
            values = one.variable.values, other.variable.values
            own = placement.by_leaf(self.own, *values)
            shared = one.narrow.T.tocsr() @ scale_rows(other.narrow, self.narrow_coefficients)
            one.variable.memo[key] = (
                sparse.diags_array(own, format="csr") + shared,
                own if self.magnitudes is self.own else placement.by_leaf(self.magnitudes, *values),
            )
        between_leaves, magnitudes = one.variable.memo[key]
        chosen = slice(None) if places is None else places
        parts = [
            _column_products(one.members, between_leaves @ other.members, places),
            _column_products(scale_rows(one.residuals, self.wide_coefficients), other.residuals, places),
            -_column_products(one.slopes, other.cross, places),
            -_column_products(one.cross, other.slopes, places),
            -np.einsum("ij,ij->j", one.hub_slopes, other.hub_cross[:, chosen]),
            -np.einsum("ij,ij->j", one.hub_cross, other.hub_slopes[:, chosen]),
        ]
        size = one.members.T @ magnitudes + one.residuals.power(2).T @ np.abs(self.wide_coefficients)
        return np.sum(parts, axis=0), size + np.abs(parts).sum(axis=0)


@dataclass(frozen=True)
class _Side:
    """One variable's share of the products, with a column for each cell."""

    variable: Variable
    narrow: Matrix
    members: Matrix
    slopes: Matrix
    cross: Matrix
    residuals: Matrix
    hub_slopes: FloatArray
    hub_cross: FloatArray


def _column_products(one: Matrix, other: Matrix, places: IntArray | None) -> FloatArray:
    """The inner product of each column of one matrix with its column of the other."""
    if not one.nnz or not other.nnz:
        return np.zeros(one.shape[1])
    if places is None:
        products: FloatArray = one.multiply(other).sum(axis=0)
        return products
    entries, other = one.tocoo(), other.tocsr()
    other.sum_duplicates()
    return sums(entries.col, entries.data * other[entries.row, places[entries.col]], one.shape[1])
