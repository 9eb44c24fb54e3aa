"""From hidden cells to hidden figures, and to the standard errors that must be kept vague."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, indicator
from crossfoot.methods.cells.layout import Layout
from crossfoot.methods.cells.measures import Measures
from crossfoot.methods.disclosure.sensitivity import contributors
from crossfoot.methods.disclosure.standard_errors import coarsened, of_counts, of_totals
from crossfoot.methods.disclosure.systems import innermost
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.protect.editions import Editor, Placed
from crossfoot.tasks.protect.patterns import Solved
from crossfoot.tasks.protect.results import REASONS, Figures

_FOLLOWS, _QUANTILE = REASONS.index("follows another figure"), REASONS.index("quantile")


def figures_of(editor: Editor, one: Placed, cells: pd.DataFrame, solved: Mapping[str | None, Solved]) -> Figures:
    """`cells` has the table's rows: each statistic in every cell."""
    parts = []
    for statistic in one.table.parsed:
        rows, bases = cells[cells["statistic"] == statistic.text], statistic.bases(one.layout)
        reasons, doubts = np.zeros(len(bases), dtype=np.int64), np.zeros(len(bases))
        is_given_away, is_any_hidden = np.zeros((2, len(bases)), dtype=bool)
        for found in solved.values():
            for place, origin in enumerate(found.origins):
                if origin.placed is one:
                    is_any_hidden |= found.reasons[place] > 0
                if origin.placed is one and statistic in origin.statistics:
                    own = found.reasons[place]
                    reasons = np.where((reasons == 0) | ((own > 0) & (own < reasons)), own, reasons)
                    is_given_away |= np.append(found.proof.pattern.given_away, False)[found.proof.system.cells[place]]
                    if (rows["se"] > 0).any():
                        doubts = np.maximum(doubts, _doubts(editor, found, place))
        for measure in statistic.hidden_with(Measures(one.table.where, ())):
            if measure.variable in solved:
                reasons[
                    (reasons == 0)
                    & (rows["n"].to_numpy() > 0)
                    & np.isin(one.keys, solved[measure.variable].hidden_keys)
                ] = _FOLLOWS
        doubts = np.maximum(doubts, doubts[bases])
        if statistic.fewest_records:
            is_extreme, has_extreme_end = _extremes(editor, one, statistic, rows)
            reasons[(reasons == 0) & is_extreme] = _QUANTILE
            doubts[has_extreme_end] = np.inf
        reasons[(reasons == 0) & (reasons[bases] > 0)] = _FOLLOWS
        # A cell's response error counts the records that could have come in from its margin.
        doubts[(rows["var_measurement"].to_numpy() > 0) & _is_under(one.layout, is_any_hidden, editor.spec)] = np.inf
        errors = rows["se"].to_numpy().copy()
        is_vague = (reasons == 0) & (doubts > 0) & ((errors > 0) | (rows["ci_low"] < rows["ci_high"]).to_numpy())
        coarse = is_vague & (errors > 0) & np.isfinite(doubts)
        errors[coarse] = coarsened(errors[coarse], doubts[coarse])
        parts.append((reasons, is_given_away, is_vague, np.where(coarse, errors, np.nan)))
    return Figures(*map(np.concatenate, zip(*parts, strict=True)))


def _doubts(editor: Editor, found: Solved, place: int) -> FloatArray:
    sheet = found.edition.sheets[place]
    if found.variable:
        return of_totals(sheet, found.edition.values, editor.calibrated, editor.rules.p_percent)
    witnesses = found.proof.pattern.witnesses
    to_leaves = indicator(found.proof.system.cells[place][innermost(sheet)], witnesses.shape[1]).T
    return of_counts(sheet, editor.calibrated, (witnesses @ to_leaves).tocsr())


def _is_under(layout: Layout, is_hidden: BoolArray, spec: Spec) -> BoolArray:
    """The cells whose margin over some re-asked classifier is hidden."""
    found = np.zeros(len(layout), dtype=bool)
    for place in (place for place, name in enumerate(layout.by) if spec.reasked([name])):
        parents = layout.find(np.where(np.arange(len(layout.by)) == place, layout.totals, layout.codes))
        found |= np.append(is_hidden, False)[parents]
    return found


def _extremes(editor: Editor, one: Placed, statistic: Statistic, rows: pd.DataFrame) -> tuple[BoolArray, BoolArray]:
    """A quantile is a respondent's own value. It needs many in all, and it and its interval enough on each side."""
    values, fewest = editor.records[statistic.variables[0]].to_numpy(), editor.rules.min_contributors
    lent = editor.lenders(statistic.variables[0])

    def count(members: BoolArray) -> FloatArray:
        found = contributors(one.placement, members, editor.groups)
        return np.minimum(found, contributors(one.placement, members, lent.groups)) if lent else found

    counts = count(~np.isnan(values))
    is_thin = {name: np.zeros(len(counts), dtype=bool) for name in ("estimate", "ci_low", "ci_high")}
    for grouping in one.layout.groupings:
        cells = one.layout.cells_of(grouping)
        homes = one.placement.homes(cells)
        for name, thin in is_thin.items():
            limits = rows[name].to_numpy()[cells]
            for side in (np.less_equal, np.greater_equal):
                beyond = count(side(values, np.append(limits, np.nan)[homes]))
                thin[cells] |= (beyond[cells] <= fewest) & ~np.isnan(limits)
    is_few = (counts > 0) & (counts < max(statistic.fewest_records, fewest))
    return is_few | is_thin["estimate"], is_thin["ci_low"] | is_thin["ci_high"]
