"""Tables: every cell and margin with its estimate, the parts of its variance, an interval and its flags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import SpecError
from crossfoot.methods.arrays import BoolArray, FloatArray, divide
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.editing.imputation import Imputation
from crossfoot.methods.reinterview.matching import Reinterview
from crossfoot.methods.reinterview.response_error import ResponseError
from crossfoot.methods.tables.columns import EXACT, INTERNAL_COLUMNS, refuse_bad_classifiers
from crossfoot.methods.tables.estimation import Estimates, Estimation, Figures, Sizes
from crossfoot.methods.tables.exactness import exact_cells
from crossfoot.methods.tables.imputed import ImputedCells
from crossfoot.methods.tables.sources import MEASUREMENT, SAMPLING
from crossfoot.methods.tables.sources.source import UNSEEN
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.methods.variance.intervals import satterthwaite
from crossfoot.methods.variance.survey import Survey


def tabulate(
    records: pd.DataFrame,
    survey: Survey,
    *,
    by: Sequence[str],
    statistics: Sequence[str] = ("count",),
    where: str | None = None,
    within: Mapping[str, str] | None = None,
    decimals: Mapping[str, int] | None = None,
    reinterview: Reinterview | None = None,
    confidence: float = 0.95,
    max_cv: float = 0.3,
    min_records: int = 30,
    max_missing: float = 0.2,
    imputation: Imputation | None = None,
    max_imputed: float = 0.3,
) -> pd.DataFrame:
    """A row for each statistic in each cell, with the columns of a release's internal tables.

    `where` names a column of booleans, and `within` maps a classifier to the one that it lies in. With
    integer weights, `estimate_text` holds each count and total as an exact decimal. With `imputation`, the
    records are its own `records`.

    >>> from crossfoot.methods import build_design
    >>> records = pd.DataFrame({"region": ["N", "N", "S", "S"], "acres": [1, 3, 5, 9], "weight": 10})
    >>> survey = Survey(build_design(records, weight="weight", strata="region"))
    >>> tabulate(records, survey, by=["region"], statistics=["total(acres)"])[["region", "estimate", "se"]]
      region  estimate        se
    0      N      40.0  20.00000
    1      S     140.0  40.00000
    2  Total     180.0  44.72136
    """
    parsed = [parse_statistic(text) for text in statistics]
    refuse_bad_classifiers(by, parsed, within or {})
    if len(records) != len(survey.weights) or (reinterview and reinterview.survey is not survey):
        raise SpecError("The records, the survey and the reinterview do not belong together")
    if imputation and not all(
        name in imputation.records and records[name].equals(imputation.records[name])
        for name in _used(records, by, parsed, where)
    ):
        raise SpecError(
            "The records are not the imputation's own",
            remedy="Tabulate its records, and give impute any derived column.",
        )
    selected = selection(records, where)
    layout = lay_out(records, by, within or {}, selected & (survey.weights > 0))
    values = CellValues(records, layout, selected & survey.in_variance, decimals or {})
    response_error = ResponseError(reinterview, values, where) if reinterview else None
    imputed = ImputedCells(imputation, survey, values, where) if imputation else None
    table = Estimation(survey, values, response_error, confidence, imputed)
    cells, parts = layout.frame(), []
    for statistic in parsed:
        columns = _columns(table, statistic, max_cv, min_records, max_missing, max_imputed)
        parts.append(pd.concat([cells, pd.DataFrame(columns)[[*INTERNAL_COLUMNS, EXACT]]], axis=1))
    return pd.concat(parts, ignore_index=True)


def _used(records: pd.DataFrame, by: Sequence[str], statistics: Sequence[Statistic], where: str | None) -> list[str]:
    names = [*by, *(name for statistic in statistics for name in statistic.variables), where]
    return [name for name in names if name and name in records]


def _columns(
    table: Estimation, statistic: Statistic, max_cv: float, min_records: int, max_missing: float, max_imputed: float
) -> dict[str, Any]:
    bases, own_counts = statistic.bases(table.values.layout), table.sizes(statistic).records
    sizes, found = table.sizes(statistic).at(bases), statistic.estimates(table)
    estimate, absent = found.estimate if found.text is not None else tidied(found.estimate), np.isnan(found.estimate)
    counted = np.sum([source.counted(part) for source, part in found.parts.items()], axis=0)
    variance = np.where(absent, np.nan, counted)
    is_zero = (found.parts[SAMPLING].variances == 0) & ~absent
    is_exact = exact_cells(table, statistic, is_zero, is_smooth=found.limits is None)
    is_unseen = is_zero & ~is_exact
    is_doubted = np.any([part.flags.pop(UNSEEN, np.zeros_like(absent)) for part in found.parts.values()], axis=0)
    is_blank = (is_unseen & ((variance == 0) | (sizes.records == 1))) | (
        (variance == 0) & (is_doubted | _is_unmeasured(table, statistic, found))
    )
    se = np.where(is_blank, np.nan, np.sqrt(variance))
    cv = divide(se, np.abs(estimate))
    cautious = variance + np.nan_to_num([part.caution for part in found.parts.values()]).sum(axis=0)
    if (noise := np.nan_to_num([part.noise for part in found.parts.values()]).sum(axis=0)).any():
        sizes = replace(sizes, freedom=satterthwaite(sizes.freedom, cautious, noise))
    low, high = found.limits or statistic.interval(
        _figures(table, statistic, estimate, cautious * ~is_blank, sizes, is_unseen | is_blank)
    )
    low, high = np.where(is_blank & (low == high), np.nan, [low, high])
    imputed = np.zeros(len(estimate))
    if table.imputed:
        imputed = table.imputed.shares(statistic.variables, by_amount=found.limits is None)
    flags = {
        "no_records": own_counts == 0,
        "no_denominator": absent & (own_counts > 0),
        "no_variance": ~absent & np.isnan(se),
        "no_df": ~absent & (sizes.records > 0) & (sizes.freedom <= 0),
        "high_cv": cv > max_cv,
        "few_records": (sizes.records > 0) & (sizes.records < min_records) & ~table.is_full_count(sizes) & ~is_exact,
        "incomplete": table.missing_shares(statistic) > max_missing + 1e-12,
        "imputed": imputed > max_imputed + 1e-12,
    }
    flags |= {name: raised & ~absent for part in found.parts.values() for name, raised in part.flags.items()}
    variances = {source.column: np.where(absent, np.nan, part.variances) for source, part in found.parts.items()}
    return {
        "statistic": statistic.text,
        "estimate": estimate,
        "se": se,
        "cv": cv,
        "ci_low": low,
        "ci_high": high,
        "flag": _joined(flags),
        "n": own_counts.astype(np.int64),
        "df": np.where(np.isinf(sizes.freedom), np.nan, sizes.freedom),
        "estimate_unrounded": tidied(found.unrounded),
        **variances,
        "deff": divide(variances[SAMPLING.column], statistic.simple_random_variances(table, found.unrounded)),
        "imputed_share": imputed,
        EXACT: pd.array(np.full(len(estimate), None) if found.text is None else found.text, dtype="str"),
    }


def _is_unmeasured(table: Estimation, statistic: Statistic, found: Estimates) -> BoolArray:
    """The cells that rest on a variable which was asked again, but of too few to tell its error."""
    result, layout = np.zeros(len(table.values.layout), dtype=bool), table.values.layout
    for grouping in layout.groupings if table.response_error else ():
        result[layout.cells_of(grouping)] = bool(
            table.response_error and table.response_error.asked(statistic.variables, grouping)
        )
    unmeasured: BoolArray = result & np.isnan(found.parts[MEASUREMENT].variances)
    return unmeasured


def _figures(
    table: Estimation,
    statistic: Statistic,
    estimate: FloatArray,
    variances: FloatArray,
    sizes: Sizes,
    is_unseen: BoolArray,
) -> Figures:
    design, weights = table.survey.design, table.survey.weights
    return Figures(
        estimate,
        variances,
        sizes,
        statistic.bases(table.values.layout),
        design.is_finite,
        table.confidence,
        design.is_census,
        not any((table.values.records[name] < 0).any() for name in statistic.variables),
        is_unseen,
        float(weights @ weights / weights.sum()),
    )


def _joined(flags: Mapping[str, BoolArray]) -> Any:
    """Each cell's flags as one text, separated by semicolons."""
    patterns, places = np.unique(sum(raised * 2**bit for bit, raised in enumerate(flags.values())), return_inverse=True)
    texts = [";".join(name for bit, name in enumerate(flags) if pattern >> bit & 1) for pattern in patterns]
    return pd.array(texts, dtype="str")[places]
