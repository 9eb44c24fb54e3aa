"""What a rounding gives. It stands apart so that its readers need not load the compiler."""

from dataclasses import dataclass

from crossfoot.methods.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Rounding:
    """Integer weights, and how many records were settled by something other than a fair draw.

    `variances` holds f(1 − f) when the draws were independent. `landed` records were changed by the
    integer program, and `swapped` ones to narrow a numeric control.
    """

    weights: IntArray
    variances: FloatArray | None = None
    same_weight: IntArray | None = None
    landed: int = 0
    swapped: int = 0
