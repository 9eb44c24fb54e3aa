"""The variance from imputation, by booking each recipient's error to its donor.

Each recipient has a few other versions. Every quantity here is a sum of their linearised values e, less that of the
real one, so it is a sparse matrix over the *stack*: the real recipients, followed by each version of them. A product of
two such sums is written as a difference of squares, which is the shape that the other variances have too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, divide, indicator, scale_rows
from crossfoot.methods.cells.quantities import Placement, Quantity, Variable
from crossfoot.methods.variance.linearisation import Form, Term
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.variance.survey import Survey

_SPARES = 4
_REPLICATED = 20_000_000  # replicates × records at a time


@dataclass(frozen=True)
class Recipients:
    """Their `rows` among the records, and for each its donor, or the two that were `drawn` if it `is_modelled`.

    The stack has `layers` copies of them. `controls` is stack × controls, if any control rests on an imputed value.
    """

    rows: IntArray
    donors: IntArray
    is_modelled: BoolArray
    drawn: IntArray
    layers: int
    controls: Matrix | None


class ImputationVariance:
    """V − Q(we, we), where V = Q(ηA, ηB) + Σ RA RB / w + Σ w s². docs/editing.md has the terms."""

    def __init__(self, survey: Survey, recipients: Recipients) -> None:
        self._survey, self._recipients = survey, recipients
        self._weights = survey.weights[recipients.rows]

    def _moves(self, *shares: float, first: int = 1) -> Matrix:
        """For each recipient: these shares of some versions' e − the real e."""
        count, layers = len(self._weights), np.array([0, *range(first, first + len(shares))])
        columns = (np.arange(count)[:, None] + layers * count).ravel()
        entries = np.tile([-sum(shares), *shares], count), columns, np.arange(count + 1) * len(layers)
        return Matrix(entries, (count, count * self._recipients.layers))

    def _to(self, records: IntArray, weights: FloatArray) -> Matrix:
        """What adds up the recipients' rows at these records."""
        return indicator(np.where(weights != 0, records, -1), len(self._survey.weights), weights).T.tocsr()

    def _halves(self, *, is_net: bool) -> tuple[Matrix, Matrix]:
        """The mean and half the difference of R in the two halves, as records × stack; or those of R − r."""
        some, modelled = self._recipients, self._weights * self._recipients.is_modelled
        booking = self._to(some.donors, self._weights - modelled)
        booking = booking - self._to(some.rows, self._weights - modelled) if is_net else booking
        mean, gap = booking @ self._moves(*[-0.25] * 4), booking @ self._moves(-0.25, -0.25, 0.25, 0.25)
        if modelled.any():
            one, other = (
                self._to(drawn, modelled) @ self._moves(0.5, first=_SPARES + 1 + half)
                for half, drawn in enumerate(some.drawn)
            )
            mean, gap = mean + one + other, gap + one - other
        return mean, gap

    def _own_squares(self) -> Iterator[tuple[Matrix, FloatArray, IntArray]]:
        """Σ RA RB / w + Σ w s², as rows over the stack, each with its coefficient and its donor."""
        some, weights = self._recipients, self._survey.weights
        owners = np.where(some.is_modelled, some.rows, some.donors)
        for version in range(1, _SPARES + 1):
            yield self._moves(1.0, first=version), self._weights / _SPARES, owners
        yield self._moves(*[1.0] * _SPARES), -self._weights * ~some.is_modelled / (_SPARES * (_SPARES + 1)), owners
        for rows, sign in zip(self._halves(is_net=False), (1.0, -1.0), strict=True):
            used = np.flatnonzero(np.diff(rows.indptr))
            yield rows[used], sign / np.where(weights[used] > 0, weights[used], 1.0), used

    @cached_property
    def _is_whole(self) -> bool:
        """Weights that average under 2 in a sample without population sizes leave Q nothing to miss."""
        weights = self._survey.weights
        return not self._survey.design.is_finite and bool(weights.sum() < 2 * np.count_nonzero(weights))

    def variances(
        self, real: Quantity, stacked: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """In some cells: the variance, its own variance, and whether any version moves the figure."""
        parts = Matrix((len(self._survey.weights), len(cells)))
        for rows, coefficients, owners in self._own_squares():
            parts = parts + self._to(owners, coefficients) @ linearised(rows, stacked, fit, cells).power(2)
        own, noise = parts.sum(axis=0), parts.power(2).sum(axis=0)
        total = np.zeros(len(cells)) if self._is_whole or self._recipients.controls is not None else own.copy()
        for form, kept in self._forms():
            top, bottom = (
                _joined(one, other, kept, self._recipients.layers * len(self._weights)) if one and other else None
                for one, other in ((real.numerator, stacked.numerator), (real.denominator, stacked.denominator))
            )
            if top and bottom:
                bottom = replace(bottom, placement=top.placement)
            total += form.variances(Quantity(top or real.numerator, bottom, real.bases), fit, cells, real)
        total = np.maximum(total, 0)
        return total, noise * np.minimum(divide(total, np.abs(own), 1.0), 1) ** 2, noise > 0

    def _forms(self) -> Iterator[tuple[Form, IntArray]]:
        yield from self._of_design
        survey, replicates = self._survey, self._survey.replicates
        if replicates is None:
            return
        step = max(_REPLICATED // len(survey.weights), 1)
        for start in range(0, len(replicates.weights), step):
            weights, scales = (part[start : start + step] for part in (replicates.weights, replicates.coefficients))
            factors = Matrix(divide(weights, survey.weights, 1.0) - 1)
            yield self._form(survey.weighted_terms([Squares(factors, scales)]), [])

    @cached_property
    def _of_design(self) -> list[tuple[Form, IntArray]]:
        terms = [term for term in self._survey.terms() if term.squares.coefficients.any()]
        is_needed = self._recipients.controls is not None and not self._is_whole
        own = [Squares(rows, coefficients) for rows, coefficients, _ in self._own_squares()] if is_needed else []
        return [self._form(terms, own)] if terms or own else []

    def _form(self, terms: Sequence[Term], own: Sequence[Squares]) -> tuple[Form, IntArray]:
        """Over the records that it needs, followed by the stack. Only the rows that imputation moves are in it."""
        survey, size = self._survey, self._survey.regression.size
        halves, moved = self._halves(is_net=True), []
        for term in terms:
            rows, coefficients = term.squares.rows, term.squares.coefficients
            rows = sparse.eye_array(len(term.scale), format="csr") if rows is None else rows
            mean, gap = (rows @ scale_rows(half, divide(term.scale, survey.weights, 0.0)) for half in halves)
            used = np.flatnonzero((np.diff(mean.indptr) + np.diff(gap.indptr) > 0) & (coefficients != 0))
            moved.append((term, rows[used], mean[used], gap[used], coefficients[used]))
        is_kept = np.zeros(len(survey.weights), dtype=bool)
        for _, rows, *_ in moved:
            is_kept[rows.indices] = True
        kept, height = np.flatnonzero(is_kept), halves[0].shape[1]
        controls = self._recipients.controls
        controls = (
            Matrix((height, size))
            if controls is None
            else Matrix((controls.data, controls.indices, controls.indptr), (height, size))
        )
        found = []
        for term, rows, mean, gap, coefficients in moved:
            squares = sparse.block_array([[rows[:, kept], mean], [rows[:, kept], None], [None, gap]], format="csr")
            regressors = sparse.vstack([term.regressors_of(kept), controls], format="csr")
            signed = np.concatenate([coefficients, -coefficients, -coefficients])
            found.append(Term(Squares(squares, signed), np.append(term.scale[kept], np.ones(height)), regressors))
        for part in own:
            rows = sparse.hstack([Matrix((len(part.coefficients), len(kept))), part.rows], format="csr")
            regressors = sparse.vstack([Matrix((len(kept), size)), controls], format="csr")
            found.append(Term(Squares(rows, part.coefficients), np.ones(len(kept) + height), regressors))
        return Form(found, survey.regression), kept


def linearised(rows: Matrix, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray) -> Matrix:
    """Each row's sum of the values u in each cell. The rows may cover only the quantity's first records."""

    def sums_of(variable: Variable, wanted: IntArray) -> Matrix:
        if "matrix" not in variable.memo:
            variable.memo["matrix"] = variable.matrix()
        wide = Matrix((rows.data, rows.indices, rows.indptr), (rows.shape[0], len(variable.values)))
        return wide @ variable.memo["matrix"] @ variable.placement.members[:, wanted]

    found = sums_of(quantity.numerator, cells)
    if quantity.denominator is not None:
        below = sums_of(quantity.denominator, quantity.base_of(cells))
        found = found - below @ sparse.diags_array(np.nan_to_num(fit[0][cells]))
        found = found @ sparse.diags_array(divide(1.0, fit[1][cells], 0.0))
    return found.tocsr()


def _joined(real: Variable, stacked: Variable, kept: IntArray, height: int) -> Variable:
    one, other = real.placement, stacked.placement
    later = np.where(other.leaves[:height] < 0, -1, other.leaves[:height] + one.members.shape[0])
    placement = Placement(np.append(one.leaves[kept], later), sparse.vstack([one.members, other.members], format="csr"))
    return Variable(placement, np.append(real.values[kept], stacked.values[:height]))
