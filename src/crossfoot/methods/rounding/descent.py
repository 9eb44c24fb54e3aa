"""A quick landing for households, whose rows are so varied that the integer program takes seconds for each area.

That same variety means that for almost any small miss, some two households differ by just that. So units are flipped
two at a time, each pair the one that brings the totals nearest. It flips a few more than the program would.
"""

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix

_FIRSTS, _SECONDS = 300, 3_000
_WORSE = 6  # than the best pair, in the sum of the squared misses
_DETOURS = 30  # steps in a row that need not bring the totals nearer than ever


def descend(moves: Matrix, least: FloatArray, most: FloatArray, available: IntArray, costs: FloatArray) -> IntArray:
    """How many of each kind to flip, to come as near the band as this can. The kinds' moves are whole numbers."""
    order = np.argsort(costs, kind="stable")
    moves, left, costs = moves[order], available[order], costs[order]
    by_control, sizes = moves.tocsc(), abs(moves)
    totals, best, nearest = np.zeros(len(least)), left.copy(), np.inf
    seen, detours = set(), 0
    while detours <= _DETOURS:
        needs = np.clip(0, least - totals, most - totals)
        seen.add(totals.tobytes())
        detours += 1
        if needs @ needs < nearest:
            best, nearest, detours = left.copy(), needs @ needs, 0
        if not nearest:
            break
        missed = np.flatnonzero(needs)
        control = missed[np.argsort(-np.abs(needs[missed]), kind="stable")[detours % len(missed)]]
        entries = slice(by_control.indptr[control], by_control.indptr[control + 1])
        firsts = by_control.indices[entries][by_control.data[entries] * needs[control] > 0]
        firsts = firsts[left[firsts] > 0][:_FIRSTS]
        is_near = sizes[firsts].sum(axis=0) > 0
        seconds = np.flatnonzero((sizes @ ~is_near == 0) & (left > 0))[:_SECONDS]
        if not len(firsts):
            continue
        one, other = (moves[kinds][:, is_near].toarray() for kinds in (firsts, seconds))
        other = np.vstack([other, np.zeros(other.shape[1])])  # or the first alone
        scores = ((needs[is_near] - one) ** 2).sum(axis=1)[:, None] - 2 * (needs[is_near] - one) @ other.T
        scores += (other**2).sum(axis=1) + 0.2 * (costs[firsts, None] + np.append(costs[seconds], 0))
        top = np.flatnonzero(scores <= scores.min() + _WORSE)
        for place in top[np.argsort(scores.ravel()[top], kind="stable")]:
            first, second = divmod(place, len(other))
            kinds, after = [firsts[first], *seconds[second : second + 1]], totals.copy()
            after[is_near] += one[first] + other[second]
            if after.tobytes() not in seen and len(set(kinds)) == len(kinds):
                totals = after
                left[kinds] -= 1
                break
    flips = available.copy()
    flips[order] -= best
    return flips
