"""Rounding that also keeps many other totals near their values, one binary digit at a time.

The fractions are first made multiples of 1/16. Then, from the last digit to the first, each unit that has a 1 there
moves up or down by it: as many up as down among the units with the same count controls, in a pattern that is chosen
to disturb the other totals least. A coin then keeps the whole pattern or reverses it, so that every unit is as
likely to go up as down, whatever the pattern. The idea is Lovász, Spencer and Vesztergombi's (1986).
"""

from typing import TypeAlias

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray, KeyArray, Matrix, divide, ranks_within
from crossfoot.methods.draws import uniform
from crossfoot.methods.rounding.compiling import compiled
from crossfoot.methods.rounding.flight import compiled_form

_DIGITS = 4
_TRIALS = 6_000_000  # swaps that are tried on the first digit; each later digit matters a quarter as much
_MOST_SWEEPS = 120
Rows: TypeAlias = tuple[IntArray, IntArray, FloatArray]


def halve(groups: IntArray, balance: Matrix, emphasis: FloatArray, fractions: FloatArray, keys: KeyArray) -> FloatArray:
    """Decide all but a few units of each group, keeping every fraction's expectation and every group's sum.

    `balance` is units × totals. Each total counts by its `emphasis`, over the variance that chance would give it.
    """
    rows, by_chance = compiled_form(balance), fractions * (1 - fractions)
    order = np.argsort(groups, kind="stable")
    variances, squares = _chance_variances(rows, order, groups, by_chance, balance.shape[1])
    costs = divide(emphasis, variances * (variances > 1e-9 * squares), 0.0)
    sizes = _sizes(rows, costs)
    order = np.lexsort((keys, -sizes.astype(np.float32), groups))
    counts = _in_steps(order, groups, fractions * 2**_DIGITS, uniform(keys, "steps"))
    coins = uniform(np.full(_DIGITS, np.bitwise_xor.reduce(keys)) + np.arange(_DIGITS, dtype=np.uint64), "coin")
    for digit in range(_DIGITS):
        step = 2**digit
        movers = order[counts[order] % (2 * step) == step]
        ranks = ranks_within(groups[movers])
        movers = movers[ranks < np.bincount(groups[movers])[groups[movers]] // 2 * 2]  # an odd one out is left
        turns = 2 * np.argsort(-sizes[movers[::2]], kind="stable")
        sweeps = min(
            _TRIALS // 4 ** (_DIGITS - 1 - digit) // max(len(movers), 1), _MOST_SWEEPS // 2 ** (_DIGITS - 1 - digit)
        )
        signs = _signs(rows, costs, movers, groups[movers], turns, sweeps)
        counts[movers] += signs * step * (1 if coins[digit] < 0.5 else -1)
    halved: FloatArray = counts / 2**_DIGITS
    return halved


@compiled
def _chance_variances(
    rows: Rows, order: IntArray, groups: IntArray, by_chance: FloatArray, width: int
) -> tuple[FloatArray, FloatArray]:
    """Of each total, if only the groups' sums were kept; and the same without even those."""
    starts, columns, values = rows
    squares, explained, running = np.zeros(width), np.zeros(width), np.zeros(width)
    first = 0
    while first < len(order):
        last, mass = first, 0.0
        while last < len(order) and groups[order[last]] == groups[order[first]]:
            unit = order[last]
            mass += by_chance[unit]
            for entry in range(starts[unit], starts[unit + 1]):
                running[columns[entry]] += by_chance[unit] * values[entry]
                squares[columns[entry]] += by_chance[unit] * values[entry] * float(values[entry])
            last += 1
        for unit in order[first:last]:
            for entry in range(starts[unit], starts[unit + 1]):
                explained[columns[entry]] += running[columns[entry]] ** 2 / mass
                running[columns[entry]] = 0.0
        first = last
    return squares - explained, squares


@compiled
def _sizes(rows: Rows, costs: FloatArray) -> FloatArray:
    starts, columns, values = rows
    sizes = np.zeros(len(starts) - 1)
    for unit in range(len(sizes)):
        for entry in range(starts[unit], starts[unit + 1]):
            sizes[unit] += costs[columns[entry]] * values[entry] * values[entry]
    return sizes


@compiled
def _in_steps(order: IntArray, groups: IntArray, amounts: FloatArray, draws: FloatArray) -> FloatArray:
    """Make all but one amount of each group whole, by trading each one's remainder with the last undecided one's."""
    result, held = amounts.copy(), -1
    for unit in order:
        if held < 0 or groups[held] != groups[unit]:
            held = unit
            continue
        floors = np.floor(result[held]), np.floor(result[unit])
        one, other = result[held] - floors[0], result[unit] - floors[1]
        whole = 1.0 if one + other >= 1 else 0.0
        odds = (1 - other) / (2 - one - other) if whole else other / max(one + other, 1e-300)
        if draws[unit] < odds:
            result[held], result[unit] = floors[0] + whole, floors[1] + one + other - whole
            held = unit
        else:
            result[held], result[unit] = floors[0] + one + other - whole, floors[1] + whole
    return result


@compiled
def _signs(
    rows: Rows, costs: FloatArray, movers: IntArray, groups: IntArray, turns: IntArray, sweeps: int
) -> FloatArray:
    """Neighbours take opposite signs, the largest pairs first. Each sweep then tries swaps at another distance."""
    misses, signs = np.zeros(len(costs)), np.zeros(len(movers))
    for place in turns:
        pull = _pull(rows, costs, misses, movers[place]) - _pull(rows, costs, misses, movers[place + 1])
        signs[place] = -1.0 if pull > 0 else 1.0
        signs[place + 1] = -signs[place]
        _add(rows, costs, misses, movers[place], signs[place])
        _add(rows, costs, misses, movers[place + 1], signs[place + 1])
    for distance in range(1, sweeps + 1):
        for one in range(len(movers) - distance):
            other = one + distance
            if groups[one] == groups[other] and signs[one] != signs[other]:
                change = _add(rows, costs, misses, movers[one], -2 * signs[one])
                change += _add(rows, costs, misses, movers[other], -2 * signs[other])
                if change < 0:
                    signs[one], signs[other] = signs[other], signs[one]
                else:
                    _add(rows, costs, misses, movers[one], 2 * signs[one])
                    _add(rows, costs, misses, movers[other], 2 * signs[other])
    return signs


@compiled
def _pull(rows: Rows, costs: FloatArray, misses: FloatArray, unit: int) -> float:
    pull = 0.0
    for entry in range(rows[0][unit], rows[0][unit + 1]):
        pull += costs[rows[1][entry]] * misses[rows[1][entry]] * rows[2][entry]
    return pull


@compiled
def _add(rows: Rows, costs: FloatArray, misses: FloatArray, unit: int, amount: float) -> float:
    """Move a unit, and say how much that adds to the weighted squares of the misses."""
    change = 0.0
    for entry in range(rows[0][unit], rows[0][unit + 1]):
        total, move = rows[1][entry], amount * rows[2][entry]
        change += costs[total] * move * (2 * misses[total] + move)
        misses[total] += move
    return change
