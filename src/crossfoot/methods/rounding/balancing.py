"""The steps of a balanced rounding: the flight, the landing on the counts, and swaps for the numeric controls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from crossfoot.errors import MethodError
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, Matrix, by_pieces, group_codes
from crossfoot.methods.draws import uniform
from crossfoot.methods.repeats import distinct_rows
from crossfoot.methods.rounding import flight, swaps
from crossfoot.methods.rounding.halving import halve
from crossfoot.methods.rounding.landing import Impasse, land
from crossfoot.methods.weighting.conflicts import named
from crossfoot.methods.weighting.controls import Controls

Landing: TypeAlias = Callable[..., BoolArray | Impasse]
SNAP = 1e-8  # a weight this near to an integer is that integer
_CONTROL_EMPHASIS = 100.0  # of a numeric control, beside a table's cell
_LARGE_FILE = 5_000
_LARGEST_NUMERIC_LANDING = 50_000


def _reluctance(up: BoolArray, fractions: FloatArray, keys: KeyArray) -> FloatArray:
    return -np.log(uniform(keys, "flip")) / np.where(up, 1 - fractions, fractions)


def _is_offered(up: BoolArray, fractions: FloatArray, keys: KeyArray) -> BoolArray:
    return uniform(keys, "offer") < np.where(up, 1 - fractions, fractions) / np.maximum(fractions, 1 - fractions)


@dataclass(frozen=True)
class Balancing:
    """The units with a fraction, and the steps that follow their flight."""

    matrix: Matrix
    controls: Controls
    band: tuple[FloatArray, FloatArray]
    fractions: FloatArray
    keys: KeyArray
    landing: Landing

    def flown(self, balance: Matrix | None) -> tuple[FloatArray, BoolArray]:
        """The fractions after the flight, and the units that were undecided when the numeric controls were let go."""
        is_count, margins = self.controls.is_count, self.controls.margins
        if balance is None:
            return flight.fly(self.matrix, is_count, margins, self.fractions, self.keys)
        emphasis = np.append(np.ones(balance.shape[1]), np.full(np.count_nonzero(~is_count), _CONTROL_EMPHASIS))
        if not is_count.all():
            balance = sparse.hstack([balance, self.matrix[:, ~is_count].astype(np.float32)], format="csr")
        fractions = halve(distinct_rows(self.matrix, among=is_count), balance, emphasis, self.fractions, self.keys)
        rest, late = np.flatnonzero(np.abs(fractions - 0.5) < 0.5 - SNAP), np.zeros(len(fractions), dtype=bool)
        if len(rest):
            fractions[rest], late[rest] = flight.fly(
                self.matrix[rest], is_count, margins, fractions[rest], self.keys[rest]
            )
        return fractions, late

    def reluctance(self, up: BoolArray) -> FloatArray:
        """A random order for flips, in which a unit is as ready to flip as it was likely to be flipped."""
        return by_pieces(_reluctance, up, self.fractions, self.keys)

    def part(self, chosen: BoolArray) -> tuple[Matrix, tuple[FloatArray, FloatArray]]:
        return self.matrix[:, chosen], (self.band[0][chosen], self.band[1][chosen])

    def meets(self, up: BoolArray, chosen: BoolArray) -> bool:
        totals = self.matrix.T @ up.astype(np.float64)
        return bool(((totals >= self.band[0] - 1e-7) & (totals <= self.band[1] + 1e-7))[chosen].all())

    def landed(self, up: BoolArray, undecided: BoolArray, chosen: BoolArray | None = None) -> BoolArray:
        chosen = self.controls.is_count if chosen is None else chosen
        if self.meets(up, chosen):
            return up
        landing = self.landing if self.controls.is_count[chosen].all() else land
        result = landing(*self.part(chosen), up, undecided, self.reluctance(up))
        if isinstance(result, Impasse):
            raise self.refusal(np.flatnonzero(chosen)[result.controls], proven=result.proven)
        return result

    def narrowed(self, up: BoolArray, late: BoolArray, most: int) -> BoolArray:
        """Swap to narrow the numeric controls, in up to three passes.

        The first adds next to no bias. Undoing the draws that caused a miss would favour the nearer integer,
        so `late` units stay put; each other unit is offered with odds that make it as likely to go up as down.
        A unit too large for the rest to make up for can only be put back, which the second pass allows in a
        large file. The third does whatever a tolerance demands.
        """
        is_count, everyone = self.controls.is_count, np.ones(len(up), dtype=bool)
        enforced = ~is_count & self.controls.is_enforced
        if is_count.all():
            return up
        offered = ~late & by_pieces(_is_offered, up, self.fractions, self.keys)
        up = self.swapped(up, ~is_count, offered, lambda _: uniform(self.keys, "swap"), most)
        if most and len(up) >= _LARGE_FILE:
            up = self.swapped(up, ~is_count, everyone, self.reluctance, most)
            if len(up) <= _LARGEST_NUMERIC_LANDING:
                # Where cells are small, a large unit may have no partner to swap with.
                slack = np.where(is_count | enforced, 0, 0.4 * (self.band[1] - self.band[0]))
                band = self.band[0] - slack, self.band[1] + slack
                result = land(self.matrix, band, up, ~everyone, self.reluctance(up), insist=False)
                up = up if isinstance(result, Impasse) else result
        up = self.swapped(up, enforced, everyone, self.reluctance, len(up))
        if self.meets(up, enforced):
            return up
        if len(up) > _LARGEST_NUMERIC_LANDING:
            totals = self.matrix.T @ up.astype(np.float64)
            raise self.refusal(
                np.flatnonzero(enforced & ((totals < self.band[0]) | (totals > self.band[1]))), proven=False
            )
        return self.landed(up, np.zeros(len(up), dtype=bool), is_count | enforced)

    def swapped(
        self, up: BoolArray, chosen: BoolArray, offered: BoolArray, turns: Callable[[BoolArray], FloatArray], most: int
    ) -> BoolArray:
        if not most or self.meets(up, chosen):
            return up
        groups = group_codes(distinct_rows(self.matrix, among=self.controls.is_count)[offered])
        return swaps.narrow(groups, *self.part(chosen), up, offered, turns(up)[offered].astype(np.float32), most)

    def refusal(self, controls: IntArray, *, proven: bool) -> MethodError:
        return MethodError(
            f"No integer weights {'can' if proven else 'were found that'} meet these controls together with the rest",
            named(self.controls, controls),
            "Give them a tolerance, or a wider one: 0 means exact, and a numeric control with a blank one only has to "
            'come near. Or merge cells, or set [integer_weights] method = "independent".',
        )
