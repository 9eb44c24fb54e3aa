"""The delete-a-unit jackknife for reinterview measures, in closed form."""

from collections.abc import Callable, Sequence

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, divide, first_members, group_codes, indicator
from crossfoot.methods.reinterview.kernel import Kernel
from crossfoot.methods.reinterview.matching import Pairs

_FEWEST_ENUMERATORS = 10


class Jackknife:
    """Drops one unit at a time and scales up the rest of its stratum. Values are records × columns."""

    def __init__(self, strata: IntArray, units: IntArray) -> None:
        homes = strata[first_members(units)]
        alone = np.bincount(homes)[homes] == 1
        # Strata with a single unit are pooled, and a sole one joins the first of the others.
        homes = group_codes(np.where(alone, homes[np.argmin(alone)] if alone.sum() == 1 else -1, homes))
        self.units, self.homes, self.strata = units, homes, homes[units]
        counts = np.bincount(homes)[homes][:, None]
        self.growth = divide(counts, counts - 1)
        self._to_units, self._to_strata = indicator(units).T.tocsr(), indicator(homes).T.tocsr()

    @classmethod
    def over_errors(cls, pairs: Pairs) -> "Jackknife":
        """Errors hang together by enumerator, so enumerators are the units if there are enough of them."""
        if pairs.enumerators is None or pairs.enumerators.max() + 1 < _FEWEST_ENUMERATORS:
            return cls(pairs.strata, pairs.units)
        return cls(np.zeros_like(pairs.enumerators), pairs.enumerators)

    def totals(self, values: FloatArray) -> FloatArray:
        """The total in each replicate: units × columns."""
        of_unit, of_stratum = self._sums(values)
        replicates: FloatArray = of_unit.sum(axis=0) - of_stratum + self.growth * (of_stratum - of_unit)
        return replicates

    def pair_totals(self, kernel: Kernel, one: FloatArray, other: FloatArray) -> FloatArray:
        """Σ over k ≠ l of weight × one_k × other_l, in each replicate.

        A pair inside one unit is scaled up once, as its unit is, and any other pair twice.
        """

        def by_record(within: Kernel) -> FloatArray:
            if one is other:
                return one * within.apply(one)
            return (one * within.apply(other) + other * within.apply(one)) / 2

        with_all, stratum_with_all = self._sums(by_record(kernel))
        with_stratum, inside_stratum = self._sums(by_record(kernel * Kernel.same(self.strata)))
        inside_unit, inside_units = self._sums(by_record(kernel * Kernel.same(self.units)))
        growth, gain = self.growth, self.growth - 1
        replicates: FloatArray = (
            with_all.sum(axis=0)
            + 2 * (gain * stratum_with_all - growth * with_all)
            + gain * (gain * inside_stratum - 2 * growth * with_stratum)
            + growth * (growth * inside_unit - gain * (inside_units - inside_unit))
        )
        return replicates

    def variance(self, replicates: FloatArray) -> FloatArray:
        means = (self._to_strata @ replicates / np.bincount(self.homes)[:, None])[self.homes]
        variance: FloatArray = ((replicates - means) ** 2 / self.growth).sum(axis=0)
        return variance

    def of(self, function: Callable[..., FloatArray], values: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """A function of some totals, and its standard error."""
        replicates = function(*(self.totals(part) for part in values))
        return function(*(part.sum(axis=0, keepdims=True) for part in values))[0], np.sqrt(self.variance(replicates))

    def _sums(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        of_unit = self._to_units @ values
        return of_unit, (self._to_strata @ of_unit)[self.homes]
