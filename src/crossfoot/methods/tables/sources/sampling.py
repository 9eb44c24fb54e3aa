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
        return Part.of(np.where(variances < 0, np.nan, variances))
