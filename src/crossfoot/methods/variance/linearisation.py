"""The variance of every cell of a table at once.

A variance is a sum of squares of the residuals e = u − x'B. Multiplied out, it needs only a few sparse
cross-products of the leaves and the controls, so no step visits the records once for each cell. A row
that spans many records, such as a stratum's total, would make those products dense: its residual is
worked out directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix, divide, scale_rows, sums
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.variance.regression import Regression
from crossfoot.methods.variance.squares import Squares

_WIDE = 256  # records in a row
_CHUNK = 8_000_000  # dense entries at a time
_NOISE = 1e-11  # what is left of terms that cancel, as a share of their size


@dataclass(frozen=True)
class Term:
    """Squares of the values scale × u − regressors · B."""

    squares: Squares
    scale: FloatArray
    regressors: Matrix


class Form:
    """A variance formula, multiplied out as far as it can be without knowing the variable."""

    def __init__(self, terms: Sequence[Term], regression: Regression) -> None:
        self.regression = regression
        count, size = len(terms[0].scale), regression.size
        self.own = np.zeros(count)
        self.cross, self.inner = Matrix((size, count)), Matrix((size, size))
        grouped = [(Matrix((0, count)), Matrix((0, size)), np.zeros(0))]
        for term in terms:
            rows, coefficients = term.squares.rows, term.squares.coefficients
            if rows is not None:
                scaled = Matrix((rows.data * term.scale[rows.indices], rows.indices, rows.indptr), rows.shape)
                grouped.append((scaled, rows @ term.regressors, coefficients))
            elif coefficients.any():
                self.own += coefficients * term.scale**2
                self._add(sparse.diags_array(term.scale, format="csr"), term.regressors, coefficients)
        rows, regressors = (sparse.vstack([part[side] for part in grouped], format="csr") for side in (0, 1))
        coefficients = np.concatenate([part[2] for part in grouped])
        wide = np.diff(rows.indptr) > _WIDE
        self.narrow, self.narrow_coefficients = rows[~wide], coefficients[~wide]
        self.wide, self.wide_regressors, self.wide_coefficients = (rows[wide], regressors[wide], coefficients[wide])
        self._add(self.narrow, regressors[~wide], self.narrow_coefficients)
        self.magnitudes = np.abs(self.own) + self.narrow.power(2).T @ np.abs(self.narrow_coefficients)

        through_hubs = self.wide_regressors @ regression.spread
        self.hubs_from_wide = scale_rows(through_hubs, self.wide_coefficients).T.tocsr()
        hub_inner = regression.spread.T @ (self.inner @ regression.spread) + self.hubs_from_wide @ through_hubs
        self.hub_inner: FloatArray = hub_inner.toarray()

    def _add(self, rows: Matrix, regressors: Matrix, coefficients: FloatArray) -> None:
        if regressors.nnz:
            weighted = scale_rows(regressors, coefficients).T.tocsr()
            cross = weighted @ rows
            self.cross = self.cross + cross if self.cross.nnz else cross
            self.inner = self.inner + weighted @ regressors

    def variances(
        self, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray, fitted_on: Quantity | None = None
    ) -> FloatArray:
        """The variance in some cells, linearised about the `fit` (estimates and denominators).

        The slopes come from the quantity itself, or from `fitted_on` if the form covers other records.
        """
        result = np.zeros(len(cells))
        if not (self.magnitudes.any() or self.wide.nnz):
            return result
        source = fitted_on or quantity
        top, bottom = quantity.numerator, quantity.denominator
        step = max(_CHUNK // (len(self.hub_inner) + self.wide.shape[0] + 100), 1)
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

    def _side(self, variable: Variable, source: Variable, cells: IntArray) -> "_Side":
        regression = self.regression
        if self not in variable.memo:
            matrix = variable.matrix()
            variable.memo[self] = (self.narrow @ matrix, self.wide @ matrix, self.cross @ matrix)
            if source is variable and regression not in source.memo:
                source.memo[regression] = regression.gather @ matrix
        if regression not in source.memo:
            source.memo[regression] = regression.gather @ source.matrix()
        narrow, wide, cross = variable.memo[self]
        members = variable.placement.members[:, cells]
        gathered = source.memo[regression] @ source.placement.members[:, cells]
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
            products = one.variable.values * other.variable.values
            own = sparse.diags_array(placement.by_leaf(self.own * products), format="csr")
            shared = one.narrow.T.tocsr() @ scale_rows(other.narrow, self.narrow_coefficients)
            one.variable.memo[key] = own + shared, placement.by_leaf(self.magnitudes * products)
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
