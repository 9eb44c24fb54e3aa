"""The variance that estimated controls pass on to a cell: b'Vb, after Dever and Valliant (2010)."""

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix
from crossfoot.methods.cells.quantities import Placement, Quantity, Variable
from crossfoot.methods.variance.linearisation import Form, Term
from crossfoot.methods.variance.regression import Regression
from crossfoot.methods.variance.squares import Squares


class ControlsVariance:
    """With V = L'L, it is the sum of the squared residuals of made-up records whose values are 0 and regressors L."""

    def __init__(self, factor: Matrix, regression: Regression) -> None:
        ones = np.ones(factor.shape[0])
        self._count, self._form = len(ones), Form([Term(Squares(None, ones), ones, factor)], regression)

    def variances(self, quantity: Quantity, fit: tuple[FloatArray, FloatArray], cells: IntArray) -> FloatArray:
        nowhere = Placement(np.full(self._count, -1), quantity.numerator.placement.members)
        zero = Variable(nowhere, np.zeros(self._count))
        made_up = Quantity(zero, quantity.denominator and zero, quantity.bases)
        return np.maximum(self._form.variances(made_up, fit, cells, fitted_on=quantity), 0)
