"""`var_sampling`: from drawing a sample, or from who happened to respond to a census."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class Sampling(Source):
    name = "sampling"

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        """Joint probabilities can give a negative estimate, which says nothing."""
        variances = table.survey.sampling_variances(figures.quantity, figures.fit, figures.cells)
        part = Part.of(np.where(variances < 0, np.nan, variances))
        if table.survey.design.is_census and (variances > 0).any():
            # Residuals are smaller than errors, by their leverage, and few of them give an uncertain variance.
            counted = figures.quantity.denominator or table.values.counted(figures.variables)
            at, live = figures.quantity.base_of(figures.cells), (counted.values != 0) & (table.survey.weights > 0)
            counts, leverages = (
                counted.placement.by_cell(live, values)[at] for values in (1.0, table.survey.leverages)
            )
            leverages = (leverages + (figures.quantity.denominator is not None)) / np.maximum(counts, 1)
            part.caution = variances * (1 / (1 - np.minimum(leverages, 0.5)) - 1)
            part.noise = 2 * (variances + part.caution) ** 2 / np.maximum(counts - 1, 1)
        return part
