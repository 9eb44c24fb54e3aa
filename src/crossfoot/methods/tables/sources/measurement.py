"""`var_measurement`: from respondents who would answer otherwise if asked again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class Measurement(Source):
    name = "measurement"
    is_essential = False

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        part = Part.of(np.full(len(figures.cells), np.nan))
        if table.response_error is None:
            return part
        pooled = table.response_error.pooled(figures.variables, figures.quantity_of, figures.fit, figures.is_smooth)
        for grouping in figures.groupings:
            found = table.response_error.variances(
                figures.variables, grouping, figures.quantity_of, figures.quantity, figures.fit, pooled
            )
            flags = {
                "no_response_error": np.isnan(found.variances),
                "part_response_error": found.is_partial,
                "modelled_response_error": found.is_modelled,
                "floored_response_error": found.is_floored,
            }
            places = np.searchsorted(figures.cells, table.values.layout.cells_of(grouping))
            part.put(places, Part(found.variances, found.noise, found.caution, flags))
        return part
