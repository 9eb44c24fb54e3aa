"""`var_controls`: from controls that are themselves estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crossfoot.methods.tables.sources.source import Part, Source

if TYPE_CHECKING:
    from crossfoot.methods.tables.estimation import Estimation, Linearised


class ControlErrors(Source):
    name = "controls"

    def variances(self, table: Estimation, figures: Linearised) -> Part:
        survey = table.survey
        if survey.of_controls is None or survey.calibration is None:
            return Part.of(np.zeros(len(figures.cells)))
        part = Part.of(survey.of_controls.variances(figures.quantity, figures.fit, figures.cells))
        if coverage := survey.calibration.controls.coverage:
            part.noise = 2 * part.variances**2 / coverage.freedom
        return part
