"""A survey: its design and each step that made its weights, from which its variances follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from crossfoot.errors import MethodError, SpecError
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    by_pieces,
    constant,
    divide,
    first_members,
    group_sums,
    indicator,
    pieces,
    rows_at,
    scale_rows,
    sums,
)
from crossfoot.methods.cells.quantities import Quantity
from crossfoot.methods.rounding.result import Rounding
from crossfoot.methods.variance.design import Design
from crossfoot.methods.variance.linearisation import Form, Term
from crossfoot.methods.variance.of_controls import ControlsVariance
from crossfoot.methods.variance.regression import Regression, regress
from crossfoot.methods.variance.replicates import Replicates
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.weighting.calibration import Calibration, recalibrate, weight_groups
from crossfoot.methods.weighting.control_errors import error_factor
from crossfoot.methods.weighting.nonresponse import Nonresponse


@dataclass(frozen=True)
class Survey:
    """The design and whichever steps followed it. `replicates` must have been through `reweight`.

    `same_weight` is needed only if neither the calibration nor the rounding was given it.
    """

    design: Design
    nonresponse: Nonresponse | None = None
    calibration: Calibration | None = None
    rounding: Rounding | None = None
    replicates: Replicates | None = None
    same_weight: Any = None

    def __post_init__(self) -> None:
        start = self.nonresponse.weights if self.nonresponse else self.design.weights
        began = self.calibration.starting_weights if self.calibration else start
        if len(began) != len(start) or not (began is start or np.allclose(began, start, rtol=1e-9, atol=0)):
            raise SpecError("The calibration did not start from this survey's weights")
        if (
            self.rounding
            and not by_pieces(lambda one, other: np.abs(one - other) < 1, self.rounding.weights, self.weights).all()
        ):
            raise SpecError("The integer weights were not rounded from this survey's weights")

    @property
    def weights(self) -> FloatArray:
        """The weights before rounding."""
        return (self.calibration or self.nonresponse or self.design).weights

    @cached_property
    def is_full_count(self) -> bool:
        """Whether the records are all that there are."""
        return self.design.is_finite and bool(
            by_pieces(lambda some: (some <= 0) | np.isclose(some, 1), self.weights).all()
        )

    @cached_property
    def in_variance(self) -> BoolArray:
        """The records that bear on a variance. One without a weight may, through a replicate or the regression."""
        bearing: BoolArray = (self.nonresponse or self.design).weights > 0
        if self.replicates and not bearing.all():
            bearing[~bearing] = self.replicates.weights[:, ~bearing].any(axis=0)
        return bearing

    def reweight(self, replicates: Replicates, *, first: int = 1) -> Replicates:
        """Adjust and calibrate each replicate afresh. `first` is the first one's number in a refusal."""
        weights = replicates.weights.copy()
        for row, values in enumerate(weights):
            try:
                weights[row] = self._reweighted(values)
            except MethodError as error:
                raise MethodError(
                    f"Replicate {first + row} cannot be weighted like the full sample: {error.problem}",
                    error.details,
                    f"{error.remedy} Or leave replicates out, to linearise.",
                ) from None
        return replace(replicates, weights=weights)

    def _reweighted(self, weights: FloatArray) -> FloatArray:
        if self.nonresponse:
            classes, responded = self.nonresponse.classes, self.nonresponse.responded
            everyone, respondents = (
                sums(classes, weights * self.nonresponse.eligible),
                sums(classes, weights * responded),
            )
            if ((respondents == 0) & (everyone != 0)).any():
                raise MethodError("it leaves a nonresponse class without respondents", remedy="Merge classes.")
            weights = weights * responded * divide(everyone, respondents, 1.0)[classes]
        return recalibrate(self.calibration, weights) if self.calibration else weights

    @cached_property
    def _groups(self) -> IntArray | None:
        if self.same_weight is not None:
            return weight_groups(self.same_weight, self.weights)
        steps = (self.calibration, self.rounding)
        return next((step.same_weight for step in steps if step and step.same_weight is not None), None)

    def _regressors(self) -> Matrix:
        matrix = Matrix((len(self.weights), 0))
        if self.calibration:
            matrix, groups = self.calibration.controls.matrix, self.calibration.same_weight
            if groups is not None:
                matrix = scale_rows(group_sums(groups, matrix), 1 / np.bincount(groups))[groups]
        if self.nonresponse and self.design.is_census:
            matrix = sparse.hstack([matrix, indicator(self.nonresponse.classes)], format="csr")
        return matrix

    @cached_property
    def regression(self) -> Regression:
        """The regression of any variable on the controls."""
        regressors = self._regressors()
        regression = regress(regressors, (self.nonresponse or self.design).weights)
        if self.nonresponse is None or self.design.is_census:
            return regression
        classes = self.nonresponse.classes
        shares = divide(self.weights, sums(classes, self.design.weights)[classes], 0.0)
        return regression.with_means(indicator(classes, values=shares).T.tocsr(), regressors)

    def sampling_variances(self, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray) -> FloatArray:
        total: FloatArray = np.sum([source.variances(quantity, fit, cells) for source in self._sampling], axis=0)
        return total

    @cached_property
    def _sampling(self) -> list[Form | Replicates]:
        terms = self.terms()
        return [*([self.replicates] if self.replicates else []), *([Form(terms, self.regression)] if terms else [])]

    def terms(self) -> list[Term]:
        """The squares that make up a sampling variance, beside any replicates."""
        # A finite population correction, in a formula or in replicates, must not shrink the response variance.
        responses = self._response_terms()
        if self.replicates:
            return responses
        if self.design.is_census:
            squares = _by_group(self._groups, np.abs(self.weights * (self.weights + 1 - 2 * self._correct_shares())))
            return [Term(squares, constant(1, len(self.weights)), self._regressors())]
        return [*responses, *self.weighted_terms(self.design.squares())]

    def weighted_terms(self, each: Sequence[Squares]) -> list[Term]:
        """Squares of a sample's weighted residuals."""
        if not self.nonresponse:
            regressors = self._regressors()
            return [Term(squares, self.weights, regressors, scales_both=True) for squares in each]
        added = indicator(self.nonresponse.classes, values=self.nonresponse.weights - self.design.weights)
        weighted = sparse.hstack([scale_rows(self._regressors(), self.weights), added], format="csr")
        return [Term(squares, self.weights, weighted) for squares in each]

    def _correct_shares(self) -> FloatArray | float:
        """The chance that a record of a census was correctly enumerated, as far as a coverage survey says."""
        controls = self.calibration.controls if self.calibration else None
        if controls is None or controls.coverage is None:
            return 1.0
        shares: FloatArray = 1 - controls.matrix @ np.nan_to_num(1 - controls.coverage.correct)
        return shares

    @cached_property
    def of_controls(self) -> ControlsVariance | None:
        """The variance that comes from the controls, if any of them is an estimate."""
        if self.calibration is None or not (factor := error_factor(self.calibration.controls)).shape[0]:
            return None
        regressors = self._regressors()[:, : factor.shape[1]]
        return ControlsVariance(factor, regress(regressors, self.calibration.responsiveness()))

    @cached_property
    def leverages(self) -> FloatArray:
        """Nearly each record's leverage in the calibration's regression: its greatest share in any one control."""
        result = np.zeros(len(self.weights))
        if self.calibration:
            matrix, start = self.calibration.controls.matrix, self.calibration.starting_weights

            def squares_at(piece: slice) -> Matrix:
                return scale_rows(rows_at(matrix, piece).power(2), start[piece])

            wholes = np.sum([squares_at(piece).sum(axis=0) for piece in pieces(len(start), 8)], axis=0)
            for piece in pieces(len(start)):
                squares = squares_at(piece)
                shares, filled = divide(squares.data, wholes[squares.indices], 0.0), np.diff(squares.indptr) > 0
                result[piece][filled] = np.maximum.reduceat(shares, squares.indptr[:-1][filled])
        return result

    def _response_terms(self) -> list[Term]:
        """Σ d a (a − 1)(v − v̄)² over the respondents of a sample drawn without replacement."""
        design, nonresponse = self.design, self.nonresponse
        if (
            not nonresponse
            or design.is_census
            or not design.is_finite
            or (self.replicates and self.replicates.supplied)
        ):
            return []
        factors = divide(self.weights, nonresponse.weights, 0.0)
        about_mean = sparse.hstack(
            [scale_rows(self._regressors(), factors), indicator(nonresponse.classes)], format="csr"
        )
        coefficients = nonresponse.weights * (nonresponse.factors[nonresponse.classes] - 1)
        return [Term(Squares(None, coefficients), factors, about_mean)]

    @cached_property
    def independent_rounding(self) -> Form | None:
        """Σ f (1 − f) u², Chapman's equation 9, if the weights were rounded independently."""
        if self.rounding is None or self.rounding.variances is None:
            return None
        ones, nothing = constant(1, len(self.weights)), Matrix((len(self.weights), 0))
        squares = _by_group(self.rounding.same_weight, self.rounding.variances)
        return Form([Term(squares, ones, nothing)], regress(nothing, ones))


def _by_group(groups: IntArray | None, coefficients: FloatArray) -> Squares:
    if groups is None:
        return Squares(None, coefficients)
    return Squares.of_groups(groups, coefficients[first_members(groups)])
