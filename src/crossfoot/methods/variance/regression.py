"""The regression of cell variables on the controls, kept in a form that is never dense."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import FloatArray, Matrix
from crossfoot.methods.cells.quantities import Variable
from crossfoot.methods.tallies import cross_products
from crossfoot.methods.weighting.inverse import invert


@dataclass(frozen=True, eq=False)
class Regression:
    """The slopes of a variable u are (local + spread · core · collect) · `gathered`."""

    regressors: Matrix
    weights: FloatArray
    local: Matrix
    spread: Matrix
    core: FloatArray
    collect: Matrix
    averaging: Matrix | None = None

    def gathered(self, variable: Variable) -> Matrix:
        """X'D u in each leaf, followed by any means of u."""
        if self not in variable.memo:
            found = variable.times(self.regressors, self.weights)
            if self.averaging is not None:
                found = sparse.vstack([found, self.averaging @ variable.matrix()], format="csr")
            variable.memo[self] = found
        gathered: Matrix = variable.memo[self]
        return gathered

    @property
    def size(self) -> int:
        return int(self.local.shape[0])

    def with_means(self, averaging: Matrix, regressors: Matrix) -> "Regression":
        """Append to the slopes the means of the residuals, averaging · (u − X B)."""
        of_regressors = averaging @ regressors
        count = averaging.shape[0]
        return Regression(
            self.regressors,
            self.weights,
            sparse.block_array(
                [[self.local, None], [-of_regressors @ self.local, sparse.eye_array(count)]], format="csr"
            ),
            sparse.vstack([self.spread, -of_regressors @ self.spread], format="csr"),
            self.core,
            sparse.hstack([self.collect, Matrix((len(self.core), count))], format="csr"),
            averaging,
        )


def regress(regressors: Matrix, weights: FloatArray) -> Regression:
    """Prepare B = (X'DX)⁻ X'D u for any u. There may be no regressors at all."""
    if not regressors.shape[1]:
        nothing = Matrix((0, 0))
        return Regression(regressors, weights, nothing, nothing, np.zeros((0, 0)), nothing)
    inverse = invert(cross_products(regressors, regressors, weights))
    return Regression(regressors, weights, inverse.local, inverse.spread, inverse.core, inverse.spread.T.tocsr())
