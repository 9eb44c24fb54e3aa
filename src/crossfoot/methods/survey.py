"""A survey: its design and each step that made its weights, from which its variances follow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from crossfoot.errors import MethodError, SpecError
from crossfoot.methods.arrays import (
    FloatArray,
    IntArray,
    Matrix,
    divide,
    first_members,
    group_sums,
    indicator,
    scale_rows,
    sums,
)
from crossfoot.methods.calibration import Calibration, recalibrate
from crossfoot.methods.design import Design
from crossfoot.methods.linearisation import Form, Term
from crossfoot.methods.nonresponse import Nonresponse
from crossfoot.methods.regression import Regression, regress
from crossfoot.methods.replicates import Replicates
from crossfoot.methods.rounding import Rounding
from crossfoot.methods.squares import Squares


@dataclass(frozen=True)
class Survey:
    """The design and whichever steps followed it. `replicates` must have been through `reweight`."""

    design: Design
    nonresponse: Nonresponse | None = None
    calibration: Calibration | None = None
    rounding: Rounding | None = None
    replicates: Replicates | None = None

    def __post_init__(self) -> None:
        start = self.nonresponse.weights if self.nonresponse else self.design.weights
        began = self.calibration.starting_weights if self.calibration else start
        if len(began) != len(start) or not np.allclose(began, start, rtol=1e-9, atol=0):
            raise SpecError("The calibration did not start from this survey's weights")
        if self.rounding and not (np.abs(self.rounding.weights - self.weights) < 1).all():
            raise SpecError("The integer weights were not rounded from this survey's weights")

    @property
    def weights(self) -> FloatArray:
        """The weights before rounding."""
        return (self.calibration or self.nonresponse or self.design).weights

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
            everyone, respondents = sums(classes, weights), sums(classes, weights * responded)
            if ((respondents == 0) & (everyone > 0)).any():
                raise MethodError("it leaves a nonresponse class without respondents", remedy="Merge classes.")
            weights = weights * responded * divide(everyone, respondents, 1.0)[classes]
        return recalibrate(self.calibration, weights) if self.calibration else weights

    @cached_property
    def _groups(self) -> IntArray | None:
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

    @cached_property
    def sampling(self) -> Form | Replicates:
        """What gives the sampling variance."""
        if self.replicates:
            return self.replicates
        weights, regressors = self.weights, self._regressors()
        if self.design.is_census:
            squares = _by_group(self._groups, np.maximum(weights * (weights - 1), 0))
            return Form([Term(squares, np.ones(len(weights)), regressors)], self.regression)
        weighted, terms = scale_rows(regressors, weights), []
        if self.nonresponse:
            classes, base, adjusted = self.nonresponse.classes, self.design.weights, self.nonresponse.weights
            weighted = sparse.hstack([weighted, indicator(classes, values=adjusted - base)], format="csr")
            if self.design.is_finite:
                factors = divide(weights, adjusted, 0.0)
                about_mean = sparse.hstack([scale_rows(regressors, factors), indicator(classes)], format="csr")
                coefficients = adjusted * (self.nonresponse.factors[classes] - 1)
                terms.append(Term(Squares(None, coefficients), factors, about_mean))
        terms += [Term(squares, weights, weighted) for squares in self.design.squares()]
        return Form(terms, self.regression)

    @cached_property
    def independent_rounding(self) -> Form | None:
        """Σ f (1 − f) u², Chapman's equation 9, if the weights were rounded independently."""
        if self.rounding is None or self.rounding.variances is None:
            return None
        ones, nothing = np.ones(len(self.weights)), Matrix((len(self.weights), 0))
        squares = _by_group(self.rounding.same_weight, self.rounding.variances)
        return Form([Term(squares, ones, nothing)], regress(nothing, ones))


def _by_group(groups: IntArray | None, coefficients: FloatArray) -> Squares:
    if groups is None:
        return Squares(None, coefficients)
    return Squares.of_groups(groups, coefficients[first_members(groups)])
