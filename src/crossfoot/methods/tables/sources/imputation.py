"""`var_imputation`: from values that were imputed, and from not knowing which field of a faulty record was wrong."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class ImputedValues(Source):
    name = "imputation"

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        if table.imputed is None:
            return Part.of(np.zeros(len(figures.cells)))
        return table.imputed.part(figures.variables, figures.quantity_of, figures.quantity, figures.fit, figures.cells)
