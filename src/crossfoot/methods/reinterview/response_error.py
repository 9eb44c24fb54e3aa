"""Response error in a table's cells: the part of it that the sampling variance leaves out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, indicator
from crossfoot.methods.cells.quantities import Quantity
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.reinterview.matching import Pairs, Reinterview, refuse_obstacle
from crossfoot.methods.reinterview.pooled import Pooled, PooledError
from crossfoot.methods.reinterview.unseen import unseen_squares
from crossfoot.methods.variance.linearisation import Form, Term
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.weighting.controls import build_controls

FEWEST_REINTERVIEWS = 30
_LEAST_OF_MODEL = 0.1  # a cell's own variance is not believed below this share of the pooled one


@dataclass(frozen=True)
class _Forms:
    """`simple` and `correlated` act on both visits' records, and `census` on the whole census."""

    simple: Form | None
    correlated: Form | None
    census: Form | None


@dataclass(frozen=True)
class Measured:
    """In some cells: the variance, with NaN if there is none; its own variance; and what the interval adds to it."""

    variances: FloatArray
    noise: FloatArray
    caution: FloatArray
    is_partial: BoolArray
    is_modelled: BoolArray
    is_floored: BoolArray


class ResponseError:
    """The measurement variance of one table's cells: from a cell's own reinterviews, or else from the pooled models."""

    def __init__(self, reinterview: Reinterview, values: CellValues, where: str | None) -> None:
        self.reinterview, self.layout, self.where, self.decimals = reinterview, values.layout, where, values.decimals
        self.pooled = PooledError(reinterview, values, where).variances
        self._values: dict[frozenset[str], CellValues] = {}

    def asked(self, variables: Sequence[str], grouping: Sequence[bool]) -> frozenset[str]:
        """The re-asked variables on which a statistic rests, in a grouping's cells."""
        classifiers = [name for name, kept in zip(self.layout.by, grouping, strict=True) if kept]
        names = [*variables, *classifiers, *([self.where] if self.where else [])]
        return frozenset(source for name in names for source in self.reinterview.sources.get(name, ()))

    def variances(
        self,
        variables: tuple[str, ...],
        grouping: tuple[bool, ...],
        quantity_of: Callable[[CellValues], Quantity],
        census: Quantity,
        fit: tuple[FloatArray, FloatArray],
        pooled: Pooled,
    ) -> Measured:
        """A cell's own estimate is unbiased but noisy, so its interval is never narrower than the model's."""
        reinterview, cells, asked = self.reinterview, self.layout.cells_of(grouping), self.asked(variables, grouping)
        nowhere, zeros = np.zeros(len(cells), dtype=bool), np.zeros(len(cells))
        if not reinterview.survey.design.is_finite and not _crosses_psus(reinterview):
            return Measured(zeros, zeros, zeros, nowhere, nowhere, nowhere)
        if not asked:
            return Measured(zeros + np.nan, zeros, zeros, nowhere, nowhere, nowhere)
        simple, correlated = self._own(variables, asked, cells, quantity_of, census, fit)
        # Where all the reinterviews together show no correlation, a cell's own is noise, and flooring it adds a bias.
        is_noise = (pooled.correlated[cells] == 0) & (correlated > 0) & (reinterview.correlated == "enumerator")
        own, modelled = simple + np.maximum(correlated, 0) * ~is_noise, (pooled.simple + pooled.correlated)[cells]
        is_modelled = (np.isnan(own) & ~np.isnan(modelled)) | (own < _LEAST_OF_MODEL * modelled)
        variances = np.where(is_modelled, modelled, own)
        is_partial = ~np.isnan(variances) & any(name not in reinterview.sources for name in variables)
        caution = np.nan_to_num(np.maximum(modelled - variances, 0))
        return Measured(
            variances,
            np.nan_to_num(pooled.noise[cells]),
            caution,
            is_partial,
            is_modelled,
            ((correlated < 0) | is_noise) & ~is_modelled,
        )

    def _own(
        self,
        variables: tuple[str, ...],
        asked: frozenset[str],
        cells: IntArray,
        quantity_of: Callable[[CellValues], Quantity],
        census: Quantity,
        fit: tuple[FloatArray, FloatArray],
    ) -> FloatArray:
        """The simple and the correlated part, in the cells that have enough reinterviews of their own."""
        reinterview, result = self.reinterview, np.full((2, len(cells)), np.nan)
        if len((pairs := reinterview.pairs(asked)).rows) < FEWEST_REINTERVIEWS:
            return result
        if asked not in self._values:
            visits = reinterview.both_visits(asked)
            self._values[asked] = CellValues(visits, self.layout, selection(visits, self.where), self.decimals)
        if ("forms", asked) not in reinterview.memo:
            reinterview.memo["forms", asked] = _forms(reinterview, asked)
        values, forms = self._values[asked], reinterview.memo["forms", asked]
        enough = values.counted(variables).totals(np.repeat([1.0, 0.0], len(pairs.rows)))[cells] >= FEWEST_REINTERVIEWS
        quantity, chosen = quantity_of(values), cells[enough]
        simple, correlated = (
            form.variances(quantity, fit, chosen, census) if form else np.zeros(len(chosen))
            for form in (forms.simple, forms.correlated)
        )
        if forms.census:
            correlated += forms.census.variances(census, fit, chosen)
        result[:, enough] = simple, correlated
        return result


def _crosses_psus(reinterview: Reinterview) -> bool:
    """Whether correlated errors reach across PSUs, where a with-replacement variance cannot see them."""
    if reinterview.correlated == "none" or reinterview.enumerators is None:
        return reinterview.correlated != "none"
    if reinterview.survey.replicates and reinterview.survey.replicates.supplied:
        return True
    units = reinterview.survey.design.draws[0].units[reinterview.positions]
    return (
        len(np.unique(np.column_stack([reinterview.enumerators, units]), axis=0))
        > int(reinterview.enumerators.max()) + 1
    )


def _forms(reinterview: Reinterview, asked: frozenset[str]) -> _Forms:
    survey, pairs, estimator = reinterview.survey, reinterview.pairs(asked), reinterview.correlated
    refuse_obstacle(pairs, estimator, asked)
    count, regression = len(pairs.rows), survey.regression
    regressors = Matrix((2 * count, 0))
    if survey.calibration:
        regressors = build_controls(reinterview.both_visits(asked), survey.calibration.controls.table).matrix
    regressors = _widened(regressors, regression.size)

    def of(first: float, second: float, parts: list[Squares], factor: float) -> list[Term]:
        """Squares of (first × e₁ + second × e₂) / π."""
        mix = sparse.hstack([sparse.diags_array(pairs.weights * sign) for sign in (first, second)], format="csr")
        mixed = [Squares(mix if part.rows is None else part.rows @ mix, factor * part.coefficients) for part in parts]
        return [Term(squares, np.ones(2 * count), regressors) for squares in mixed]

    own = [Squares(None, 1 / pairs.weights)]
    simple = Form(of(1, -1, own, 0.5), regression) if survey.design.is_finite else None
    if estimator == "none":
        return _Forms(simple, None, None)
    if estimator in ("standard", "enumerator"):
        kernel, factor = (pairs.kernel, 0.5) if estimator == "standard" else pairs.enumerator_kernel()
        squares = kernel.squares() if survey.design.is_finite else unseen_squares(survey, kernel, pairs.positions)
        return _Forms(simple, Form(of(1, -1, squares, factor), regression), None)

    # N cross(a, a) as squares; cross(e₁, e₂) is a quarter of its value at e₁ + e₂ less that at e₁ − e₂.
    size = pairs.population
    cross = [
        Squares(None, (size - 1) / pairs.weights),
        *(Squares(s.rows, -s.coefficients) for s in pairs.kernel.squares()),
    ]
    terms = of(1, -1, own, (size - 1) / 2) + of(1, 1, cross, 0.25) + of(1, -1, cross, -0.25)
    if estimator == "falorsi_paired":
        return _Forms(simple, Form(terms + of(1, 0, cross, -1), regression), None)
    return _Forms(simple, Form(terms, regression), _census_squares(reinterview, pairs))


def _census_squares(reinterview: Reinterview, pairs: Pairs) -> Form:
    """−N b₁ = (Σ w e)² − N Σ w e²."""
    survey = reinterview.survey
    weights = survey.weights * pairs.frame
    regressors = survey.calibration.controls.matrix if survey.calibration else Matrix((len(weights), 0))
    everyone: IntArray = np.zeros(len(weights), dtype=np.int32)
    parts = [
        Squares(indicator(everyone, values=weights).T.tocsr(), np.ones(1)),
        Squares(None, -pairs.population * weights),
    ]
    regressors = _widened(regressors, survey.regression.size)
    return Form([Term(squares, np.ones(len(weights)), regressors) for squares in parts], survey.regression)


def _widened(regressors: Matrix, size: int) -> Matrix:
    """Nonresponse classes follow the controls in the regression, and do not change between visits."""
    return Matrix((regressors.data, regressors.indices, regressors.indptr), (regressors.shape[0], size))
