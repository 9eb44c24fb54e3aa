"""`var_measurement`: from respondents who would answer otherwise if asked again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.arrays import BoolArray
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class Measurement(Source):
    name = "measurement"
    is_essential = False

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        part = Part.of(np.full(len(figures.cells), np.nan))
        if table.response_error:
            for grouping in figures.groupings:
                places = np.searchsorted(figures.cells, table.values.layout.cells_of(grouping))
                part.variances[places], part.noise[places], part.is_partial[places] = table.response_error.variances(
                    figures.variables, grouping, figures.quantity_of, figures.quantity, figures.fit
                )
        return part

    def flags(self, table: Estimation, part: Part, is_estimated: BoolArray) -> dict[str, BoolArray]:
        return {
            "no_response_error": is_estimated & np.isnan(part.variances) & (table.response_error is not None),
            "part_response_error": part.is_partial,
        }
