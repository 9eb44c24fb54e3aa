"""The regression of cell variables on the controls, kept in a form that is never dense."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import FloatArray, Matrix, scale_rows
from crossfoot.methods.weighting.inverse import invert


@dataclass(frozen=True, eq=False)
class Regression:
    """The slopes of a variable u are (local + spread · core · collect) · gather · u."""

    gather: Matrix
    local: Matrix
    spread: Matrix
    core: FloatArray
    collect: Matrix

    @property
    def size(self) -> int:
        return int(self.local.shape[0])

    def with_means(self, averaging: Matrix, regressors: Matrix) -> "Regression":
        """Append to the slopes the means of the residuals, averaging · (u − X B)."""
        of_regressors = averaging @ regressors
        count = averaging.shape[0]
        return Regression(
            sparse.vstack([self.gather, averaging], format="csr"),
            sparse.block_array(
                [[self.local, None], [-of_regressors @ self.local, sparse.eye_array(count)]], format="csr"
            ),
            sparse.vstack([self.spread, -of_regressors @ self.spread], format="csr"),
            self.core,
            sparse.hstack([self.collect, Matrix((len(self.core), count))], format="csr"),
        )


def regress(regressors: Matrix, weights: FloatArray) -> Regression:
    """Prepare B = (X'DX)⁻ X'D u for any u. There may be no regressors at all."""
    gather = scale_rows(regressors, weights).T.tocsr()
    if not regressors.shape[1]:
        nothing = Matrix((0, 0))
        return Regression(gather, nothing, nothing, np.zeros((0, 0)), nothing)
    inverse = invert(gather @ regressors)
    return Regression(gather, inverse.local, inverse.spread, inverse.core, inverse.spread.T.tocsr())
