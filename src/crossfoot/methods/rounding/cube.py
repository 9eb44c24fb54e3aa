"""The inner loop of the cube method's flight (Deville and Tillé, 2004), compiled.

Units enter one at a time. The undecided ones that came before are linearly independent, and the
inverse of their matrix is kept, as in the simplex method. A unit that depends on them gives a
direction along which every control stays put; a random step along it decides one unit. The odds of the
two signs keep every fraction's expectation, so rounding error can cost balance but never unbiasedness.
"""

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, KeyArray
from crossfoot.methods.rounding.compiling import compiled

_ZERO = 1e-9


@compiled
def fly(
    starts: IntArray,
    rows: tuple[IntArray, IntArray, FloatArray],
    controls: int,
    widest: int,
    fractions: FloatArray,
    keys: KeyArray,
) -> None:
    """Fly each group of units, from starts[g] up to starts[g + 1], that touches at most `widest` controls.

    `rows` is the CSR form of the units × controls matrix. Changes `fractions` and `keys`.
    """
    row_starts, columns, values = rows
    slots = np.full(controls, -1)
    touched = np.full(controls, -1)
    scales = np.zeros(controls)
    for group in range(len(starts) - 1):
        members = np.arange(starts[group], starts[group + 1])
        width = 0
        for unit in members:
            for entry in range(row_starts[unit], row_starts[unit + 1]):
                control = columns[entry]
                if slots[control] < 0:
                    slots[control], touched[width], scales[control] = width, control, 1e-300
                    width += 1
                scales[control] = max(scales[control], abs(values[entry]))
        if width <= widest:
            _fly_group(members, rows, slots, scales, width, fractions, keys)
        for slot in range(width):
            slots[touched[slot]] = -1


@compiled
def _fly_group(
    members: IntArray,
    rows: tuple[IntArray, IntArray, FloatArray],
    slots: IntArray,
    scales: FloatArray,
    width: int,
    fractions: FloatArray,
    keys: KeyArray,
) -> None:
    row_starts, columns, values = rows
    inverse = np.zeros((width, width))
    direction = np.zeros(width)
    basis = np.full(width, -1)
    returning = np.full(width, -1)
    entered = waiting = 0
    pivots_left = 0
    while waiting or entered < len(members):
        if pivots_left <= 0 and not waiting:
            # Rounding error builds up in the inverse, so now and then it is rebuilt.
            pivots_left = 50 + 4 * width
            for slot in range(width):
                for other in range(width):
                    inverse[slot, other] = slot == other
                if basis[slot] >= 0 and 0 < fractions[basis[slot]] < 1:
                    returning[waiting] = basis[slot]
                    waiting += 1
                basis[slot] = -1
        if waiting:
            waiting -= 1
            unit = returning[waiting]
        else:
            unit = members[entered]
            entered += 1

        for slot in range(width):
            direction[slot] = 0.0
        for entry in range(row_starts[unit], row_starts[unit + 1]):
            row, value = slots[columns[entry]], values[entry] / scales[columns[entry]]
            for slot in range(width):
                direction[slot] += value * inverse[row, slot]
        place, largest = -1, _ZERO
        for slot in range(width):
            if basis[slot] < 0 and abs(direction[slot]) > largest:
                place, largest = slot, abs(direction[slot])
        if place < 0:
            place = _step(unit, basis, direction, fractions, _draw(keys, unit))
        if place >= 0:
            _pivot(inverse, direction, place)
            basis[place] = unit
            pivots_left -= 1


@compiled
def _step(unit: int, basis: IntArray, direction: FloatArray, fractions: FloatArray, draw: float) -> int:
    """Move the unit against the basis until a fraction is 0 or 1. Return its slot, or -1 for the unit."""
    ahead, behind = 1 - fractions[unit], fractions[unit]
    stops_ahead = stops_behind = -1
    for slot in range(len(basis)):
        speed = abs(direction[slot])
        if basis[slot] >= 0 and speed > _ZERO:
            fraction = fractions[basis[slot]]
            room = fraction if direction[slot] > 0 else 1 - fraction
            if room < ahead * speed:
                ahead, stops_ahead = room / speed, slot
            if 1 - room < behind * speed:
                behind, stops_behind = (1 - room) / speed, slot
    length, stop = (ahead, stops_ahead) if draw * (ahead + behind) < behind else (-behind, stops_behind)
    fractions[unit] = _settled(fractions[unit] + length)
    for slot in range(len(basis)):
        if basis[slot] >= 0 and abs(direction[slot]) > _ZERO:
            fractions[basis[slot]] = _settled(fractions[basis[slot]] - length * direction[slot])
    return stop


@compiled
def _pivot(inverse: FloatArray, direction: FloatArray, place: int) -> None:
    for row in range(len(direction)):
        if abs(inverse[row, place]) > 1e-14:
            factor = inverse[row, place] / direction[place]
            for slot in range(len(direction)):
                inverse[row, slot] -= factor * direction[slot]
            inverse[row, place] = factor
        else:
            inverse[row, place] = 0.0


@compiled
def _settled(fraction: float) -> float:
    return 0.0 if fraction < _ZERO else 1.0 if fraction > 1 - _ZERO else fraction


@compiled
def _draw(keys: KeyArray, unit: int) -> float:
    """The next number of the unit's own SplitMix64 stream."""
    keys[unit] += np.uint64(0x9E3779B97F4A7C15)
    bits = keys[unit]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
