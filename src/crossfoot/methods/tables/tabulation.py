"""Tables: every cell and margin with its estimate, the parts of its variance, an interval and its flags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import SpecError
from crossfoot.methods.arrays import BoolArray, divide
from crossfoot.methods.cells.exact import tidied
from crossfoot.methods.cells.layout import lay_out
from crossfoot.methods.cells.values import CellValues, selection
from crossfoot.methods.reinterview.matching import Reinterview
from crossfoot.methods.reinterview.response_error import ResponseError
from crossfoot.methods.tables.columns import EXACT, INTERNAL_COLUMNS, refuse_bad_classifiers
from crossfoot.methods.tables.estimation import Estimation, Figures
from crossfoot.methods.tables.sources import SAMPLING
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
) -> pd.DataFrame:
    """A row for each statistic in each cell, with the columns of a release's internal tables.

    `where` names a column of booleans, and `within` maps a classifier to the one that it lies in. With
    integer weights, `estimate_text` holds each count and total as an exact decimal.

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
    selected = selection(records, where)
    layout = lay_out(records, by, within or {}, selected & (survey.weights > 0))
    errors = ResponseError(reinterview, layout, where, decimals or {}) if reinterview else None
    values = CellValues(records, layout, selected & survey.in_variance, decimals or {})
    table = Estimation(survey, values, errors, confidence)
    cells, parts = layout.frame(), []
    for statistic in parsed:
        columns = _columns(table, statistic, max_cv, min_records, max_missing)
        parts.append(pd.concat([cells, pd.DataFrame(columns)[[*INTERNAL_COLUMNS, EXACT]]], axis=1))
    return pd.concat(parts, ignore_index=True)


def _columns(
    table: Estimation, statistic: Statistic, max_cv: float, min_records: int, max_missing: float
) -> dict[str, Any]:
    bases, own_counts = statistic.bases(table.values.layout), table.sizes(statistic).records
    sizes, found = table.sizes(statistic).at(bases), statistic.estimates(table)
    estimate, absent = found.estimate if found.text is not None else tidied(found.estimate), np.isnan(found.estimate)
    counted = np.sum([source.counted(part) for source, part in found.parts.items()], axis=0)
    variance = np.where(absent, np.nan, counted)
    se = np.sqrt(variance)
    cv = divide(se, np.abs(estimate))
    if (noise := np.sum([part.noise for part in found.parts.values()], axis=0)).any():
        sizes = replace(sizes, freedom=satterthwaite(sizes.freedom, variance, noise))
    figures = Figures(estimate, variance, sizes, bases, table.survey.design.is_finite, table.confidence)
    low, high = found.limits or statistic.interval(figures)
    is_few = (sizes.records > 0) & (sizes.records < min_records) & ~table.is_full_count(sizes)
    if found.limits is None:
        is_few &= ~table.is_fixed(statistic, is_few & (found.parts[SAMPLING].variances == 0))
    flags = {
        "no_records": own_counts == 0,
        "no_denominator": absent & (own_counts > 0),
        "no_variance": ~absent & np.isnan(se),
        "no_df": ~absent & (sizes.records > 0) & (sizes.freedom <= 0),
        "high_cv": cv > max_cv,
        "few_records": is_few,
        "incomplete": table.missing_shares(statistic) > max_missing + 1e-12,
    }
    for source, part in found.parts.items():
        flags |= source.flags(table, part, ~absent)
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
        EXACT: pd.array(np.full(len(estimate), None) if found.text is None else found.text, dtype="str"),
    }


def _joined(flags: Mapping[str, BoolArray]) -> Any:
    """Each cell's flags as one text, separated by semicolons."""
    patterns, places = np.unique(sum(raised * 2**bit for bit, raised in enumerate(flags.values())), return_inverse=True)
    texts = [";".join(name for bit, name in enumerate(flags) if pattern >> bit & 1) for pattern in patterns]
    return pd.array(texts, dtype="str")[places]
