"""Bounds on calibrated weights."""

from dataclasses import dataclass

import numpy as np

from crossfoot.methods.arrays import FloatArray

UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Bounds:
    """Limits on calibrated / base weight, and on the calibrated weight itself."""

    factor: tuple[float, float] = UNBOUNDED
    weight: tuple[float, float] = UNBOUNDED

    def on_weights(self, base: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest calibrated weight for each positive base weight."""
        lower = np.maximum(base * self.factor[0], self.weight[0])
        return lower, np.minimum(base * self.factor[1], self.weight[1])

    def __str__(self) -> str:
        pairs = {"factor_bounds": self.factor, "weight_bounds": self.weight}
        return " and ".join(
            f"{key} = [{pair[0]:.10g}, {pair[1]:.10g}]" for key, pair in pairs.items() if pair != UNBOUNDED
        )
