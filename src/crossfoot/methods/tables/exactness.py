"""Telling a figure that has no sampling variance from one whose variance merely cannot be seen."""

from itertools import compress

import numpy as np

from crossfoot.methods.arrays import BoolArray, first_members
from crossfoot.methods.cells.quantities import Quantity, Variable
from crossfoot.methods.tables.estimation import Estimation
from crossfoot.methods.tables.statistics.statistic import Statistic


def exact_cells(table: Estimation, statistic: Statistic, is_zero: BoolArray, *, is_smooth: bool) -> BoolArray:
    """Of the cells whose sampling variance came out as zero, those in which it truly is.

    Such a cell was counted in full, is fixed by the controls or the design, or is a share of itself.
    """
    layout, bases = table.values.layout, statistic.bases(table.values.layout)
    everyone = table.sizes_of(())
    is_full = table.is_full_count(everyone) & (everyone.records > 0)
    exact = is_full[bases] | table.survey.is_full_count
    for place in range(len(layout.by)):  # an empty part of what was counted in full
        parents = layout.find(np.where(np.arange(len(layout.by)) == place, layout.totals, layout.codes))
        exact |= (parents >= 0) & is_full[parents] & (everyone.records == 0)
    if statistic.is_across:
        exact |= (bases == np.arange(len(bases))) | (np.bincount(bases)[bases] <= 2)
    if is_smooth and (is_zero & ~exact).any():
        quantity = statistic.quantity(table.values)
        fixed = _fixed(table, statistic, quantity.numerator)
        if quantity.denominator and (fixed & is_zero & ~exact).any():
            fixed = fixed & _fixed(table, statistic, quantity.denominator)[bases]
        exact |= fixed
    result: BoolArray = exact & is_zero
    return result


def _fixed(table: Estimation, statistic: Statistic, variable: Variable) -> BoolArray:
    """A lone record's total has no residual either, so one cell's zero proves nothing.

    It must hold throughout its grouping, or a margin of controls must be by the grouping's classifiers.
    """
    if "fixed" not in variable.memo:
        survey, layout, total = table.survey, table.values.layout, Quantity(variable)
        fit = total.evaluate(survey.weights)
        is_zero, fixed = survey.sampling_variances(total, fit, np.arange(len(layout))) == 0, np.zeros(len(layout), bool)
        margins, is_count = [], variable is table.values.counted(statistic.variables)
        if survey.calibration:
            controls = survey.calibration.controls
            margins = [
                set(controls.cell(first))
                for first in first_members(controls.margins)
                if controls.is_count[first] == is_count
            ]
        for grouping in layout.groupings:
            cells, kept = layout.cells_of(grouping), set(compress(layout.by, grouping))
            if is_zero[cells].all() and fit[0][cells].any():
                fixed[cells] = True
            elif any(kept <= margin for margin in margins):
                fixed[cells] = is_zero[cells] & (fit[0][cells] != 0)
        variable.memo["fixed"] = fixed
    found: BoolArray = variable.memo["fixed"]
    return found
