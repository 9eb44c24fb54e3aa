"""A local search for a rounding that keeps every sum, where the integer program would take too long.

It takes a sum that fails, and moves whichever of its figures leaves the least wrong. A sum that no move helps counts
for more from then on, until it is worth breaking others to mend it.
"""

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix
from crossfoot.methods.rounding.compiling import compiled

_STEPS, _STEPS_FOR_A_FIGURE = 1_000_000, 10
_LOOKED_AT = 200  # figures of one sum
_RESTING = 3  # steps before a figure may move again
_BEYOND = 2.0  # the cost of a move past the two nearest multiples, in failed sums


def mend_sums(
    rows: Matrix, wanted: IntArray, fractions: FloatArray, moves: IntArray, low: IntArray, high: IntArray
) -> bool:
    """Change `moves`, within their limits, until rows · moves is what is wanted. Says whether it came to be."""
    free = np.flatnonzero(high > low)
    by_sum, own = rows[:, free].tocsr(), moves[free]
    sums, figures = (
        tuple(part.astype(np.int64) for part in (one.indptr, one.indices, one.data)) for one in (by_sum, by_sum.tocsc())
    )
    steps = _STEPS + _STEPS_FOR_A_FIGURE * len(free)
    left = _search(sums, figures, rows @ moves - wanted, fractions[free], own, low[free], high[free], steps)
    moves[free] = own
    return not left


@compiled
def _search(
    sums: tuple[IntArray, ...],
    figures: tuple[IntArray, ...],
    misses: IntArray,
    fractions: FloatArray,
    moves: IntArray,
    low: IntArray,
    high: IntArray,
    steps: int,
) -> int:
    np.random.seed(0)  # compiled code has a generator of its own
    (starts, members, signs), (firsts, homes, effects) = sums, figures
    weights, moved_at = np.ones(len(misses)), np.full(len(moves), -_RESTING)
    failing, places, count = np.zeros(len(misses), np.int64), np.full(len(misses), -1), 0
    for one in np.flatnonzero(misses):
        failing[count], places[one], count = one, count, count + 1
    for step in range(steps):
        if not count:
            break
        one = failing[np.random.randint(count)]
        length, least, best, way = starts[one + 1] - starts[one], 0.45, -1, 0
        offset = np.random.randint(max(length, 1))
        for turn in range(min(length, _LOOKED_AT)):
            entry = starts[one] + (offset + turn) % length
            figure, change = members[entry], -np.sign(misses[one] * signs[entry])
            if not low[figure] <= moves[figure] + change <= high[figure] or step - moved_at[figure] < _RESTING:
                continue
            before, after = abs(moves[figure] - fractions[figure]), abs(moves[figure] + change - fractions[figure])
            cost = 0.3 * (after - before) + _BEYOND * (np.floor(after) - np.floor(before)) + 0.1 * np.random.random()
            for link in range(firsts[figure], firsts[figure + 1]):
                miss = misses[homes[link]]
                cost += weights[homes[link]] * (abs(miss + change * effects[link]) - abs(miss))
            if cost < least:
                least, best, way = cost, figure, change
        if best < 0:
            weights[one] += 1
            continue
        moves[best], moved_at[best] = moves[best] + way, step
        for link in range(firsts[best], firsts[best + 1]):
            home = homes[link]
            misses[home] += way * effects[link]
            if not misses[home]:
                count -= 1
                failing[places[home]], places[failing[count]] = failing[count], places[home]
                places[home] = -1
            elif places[home] < 0:
                failing[count], places[home], count = home, count, count + 1
    return count
