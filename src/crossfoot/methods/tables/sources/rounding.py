"""`var_rounding`: from making the weights whole."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class Rounding(Source):
    name = "rounding"

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        """Chapman's formula for independent draws. Otherwise the square of the move, which is unbiased for it."""
        if figures.is_smooth and (form := table.survey.independent_rounding):
            return Part.of(form.variances(figures.quantity, figures.fit, figures.cells))
        moved = figures.estimate - figures.unrounded
        return Part.of(np.where(np.abs(moved) <= 1e-9 * np.abs(figures.estimate), 0, moved**2), is_of_estimate=True)
