"""Atoms: the groups of units that some sheets cannot tell apart, and the sums in which different sheets must agree.

Crossing every sheet would give an atom for nearly every record. So only a small release is crossed whole. In a large
one, a sheet is crossed with its own earlier editions, and tied to each other sheet where both divide the units alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossfoot.methods.arrays import IntArray, Matrix, group_codes, linked_parts
from crossfoot.methods.disclosure.sheets import Edition
from crossfoot.methods.disclosure.units import Units

_CROSSED_WHOLE = 4_000  # atoms
_GROWTH = 1.5


@dataclass
class Crossing:
    """Some sheets, each as its edition and its place there, and each unit's atom among them."""

    sheets: list[tuple[int, int]]
    atoms: IntArray

    @property
    def size(self) -> int:
        return int(self.atoms.max(initial=-1)) + 1


def crossings_of(editions: Sequence[Edition], units: Units) -> list[Crossing]:
    presence = group_codes(*(positions >= 0 for positions in units.positions))
    crossings: list[Crossing] = []
    for number, edition in enumerate(editions):
        for place, sheet in enumerate(edition.sheets):
            own = Crossing([(number, place)], group_codes(presence, units.codes(number, sheet.classes)))
            twins = [one for one in crossings if any(editions[e].sheets[s].name == sheet.name for e, s in one.sheets)]
            for other in [*twins, *(one for one in crossings if not twins)]:
                crossed = Crossing([*other.sheets, *own.sheets], group_codes(other.atoms, own.atoms))
                if crossed.size <= (_GROWTH * max(other.size, own.size) + 100 if number else max(other.size, own.size)):
                    other.sheets, other.atoms = crossed.sheets, crossed.atoms
                    break
            else:
                crossings.append(own)
    is_joined = any(edition.is_joined or not _is_repeat(edition, editions[0]) for edition in editions)
    if is_joined and len(crossings) > 1 and max(one.size for one in crossings) <= _CROSSED_WHOLE:
        whole = Crossing(
            [sheet for one in crossings for sheet in one.sheets], group_codes(*(one.atoms for one in crossings))
        )
        if whole.size <= _CROSSED_WHOLE:
            return [whole]
    return crossings


def _is_repeat(edition: Edition, today: Edition) -> bool:
    """Whether it has today's records in today's cells, as after a change of labels or of the confidence level."""
    return (
        np.array_equal(edition.values, today.values, equal_nan=True)
        and len(edition.sheets) == len(today.sheets)
        and np.array_equal(edition.respondents.keys, today.respondents.keys)
        and all(
            np.array_equal(group_codes(np.append(-1, one.leaves)), group_codes(np.append(-1, other.leaves)))
            for one, other in zip(edition.sheets, today.sheets, strict=True)
        )
    )


def ties(one: Crossing, other: Crossing) -> tuple[IntArray, IntArray]:
    """The smallest groups that both divide into whole atoms: the group of each atom of the one, and of the other."""
    return linked_parts(Matrix((np.ones(len(one.atoms)), (one.atoms, other.atoms)), (one.size, other.size)))
