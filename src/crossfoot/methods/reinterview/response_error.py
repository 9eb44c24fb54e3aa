"""Response error in a table's cells: the part of it that the sampling variance leaves out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, divide, indicator
from crossfoot.methods.cells.layout import Layout
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.reinterview.matching import Pairs, Reinterview, refuse_obstacle
from crossfoot.methods.variance.linearisation import Form, Term
from crossfoot.methods.variance.squares import Squares
from crossfoot.methods.weighting.controls import build_controls

FEWEST_REINTERVIEWS = 30
_ENTRIES = 2_000_000  # pairs × cells at a time


@dataclass(frozen=True)
class _Forms:
    """`simple` and `correlated` act on both visits' records, and `census` on the whole census."""

    simple: Form | None
    correlated: Form | None
    census: Form | None
    kernel: tuple[Kernel, float] | None = None


class ResponseError:
    """The measurement variance of one table's cells."""

    def __init__(
        self, reinterview: Reinterview, layout: Layout, where: str | None, decimals: Mapping[str, int]
    ) -> None:
        self.reinterview, self.layout, self.where, self.decimals = reinterview, layout, where, decimals
        self._values: dict[frozenset[str], CellValues] = {}

    def variances(
        self,
        variables: tuple[str, ...],
        grouping: tuple[bool, ...],
        quantity_of: Callable[[CellValues], Quantity],
        census: Quantity,
        fit: tuple[FloatArray, FloatArray],
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """In a grouping's cells: the variance (NaN if none), that estimate's own variance, and if it is only a part."""
        reinterview, cells = self.reinterview, self.layout.cells_of(grouping)
        nowhere, noise = np.zeros(len(cells), dtype=bool), np.zeros(len(cells))
        if not reinterview.survey.design.is_finite and not _crosses_psus(reinterview):
            return np.zeros(len(cells)), noise, nowhere
        classifiers = [name for name, kept in zip(self.layout.by, grouping, strict=True) if kept]
        names = [*variables, *classifiers, *([self.where] if self.where else [])]
        asked = frozenset(source for name in names for source in reinterview.sources.get(name, ()))
        if not asked or len((pairs := reinterview.pairs(asked)).rows) < FEWEST_REINTERVIEWS:
            return np.full(len(cells), np.nan), noise, nowhere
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
        result = np.full(len(cells), np.nan)
        result[enough] = simple + np.maximum(correlated, 0)
        if reinterview.correlated == "enumerator":
            noise[enough] = _noise(pairs, forms.kernel, quantity, fit, chosen)
        return result, noise, enough & any(name not in reinterview.sources for name in variables)


def _noise(
    pairs: Pairs,
    kernel: tuple[Kernel, float] | None,
    quantity: Quantity,
    fit: tuple[FloatArray, FloatArray],
    cells: IntArray,
) -> FloatArray:
    """The variance of the enumerator estimate, from the spread of the enumerators' shares in it.

    It only sets degrees of freedom, so the little that the controls take out of a change is ignored.
    """
    result = np.zeros(len(cells))
    if kernel is None or pairs.enumerators is None:
        return result
    count, by_enumerator = len(pairs.rows), indicator(pairs.enumerators).T

    def changes(variable: Variable, chosen: IntArray) -> FloatArray:
        visits = variable.matrix() @ variable.placement.members[:, chosen]
        difference: FloatArray = (visits[:count] - visits[count:]).toarray()
        return difference

    step = max(_ENTRIES // count, 1)
    for start in range(0, len(cells), step):
        chunk = cells[start : start + step]
        change = changes(quantity.numerator, chunk)
        if quantity.denominator:
            change -= np.nan_to_num(fit[0][chunk]) * changes(quantity.denominator, quantity.base_of(chunk))
        expanded = pairs.weights[:, None] * divide(change, fit[1][chunk], 0.0)
        shares = kernel[1] * (by_enumerator @ (expanded * kernel[0].apply(expanded)))
        result[start : start + step] = len(shares) * shares.var(axis=0, ddof=1)
    return result


def _crosses_psus(reinterview: Reinterview) -> bool:
    """Whether correlated errors reach across PSUs, where a with-replacement variance cannot see them."""
    if reinterview.correlated == "none" or reinterview.enumerators is None:
        return reinterview.correlated != "none"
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
        if not survey.design.is_finite:
            kernel = kernel * Kernel.different(survey.design.draws[0].units[pairs.positions])
        return _Forms(simple, Form(of(1, -1, kernel.squares(), factor), regression), None, (kernel, factor))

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
