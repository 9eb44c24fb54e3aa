"""Weighted quantiles in all the cells of one grouping."""

import numpy as np

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, by_pieces, in_32_bits, pieces, sums_of_products


def in_order(values: FloatArray, counted: BoolArray) -> IntArray:
    """The records that count, by value."""
    order = in_32_bits(np.argsort(values, kind="stable"))
    return order if counted.all() else order[by_pieces(counted.take, order)]


class Distributions:
    """The records of each cell in order of their values."""

    def __init__(self, values: FloatArray, ascending: IntArray, cells: IntArray, count: int) -> None:
        """`ascending` lists the records that count, by value, and `cells` gives each record's cell."""
        keys = by_pieces(cells.astype(np.int16 if count < 2**15 else np.int32).take, ascending)
        self._values, self._order = values, ascending[np.argsort(keys, kind="stable")]
        self._edges = np.append(0, np.cumsum(sums_of_products(keys, count))).astype(np.int64)

    def quantiles(self, weights: FloatArray | IntArray, *probabilities: FloatArray | float) -> list[FloatArray]:
        """In each cell, the smallest value whose cumulative weight reaches the probability."""
        running = np.zeros(len(self._order) + 1)
        for piece in pieces(len(self._order)):
            running[1:][piece] = weights[self._order[piece]]
        np.cumsum(running, out=running)
        before, sizes = running[self._edges[:-1]], np.diff(running[self._edges])
        noise = 1e-14 * running[-1] + 1e-11 * sizes
        results = []
        for probability in probabilities:
            targets = before + np.maximum(probability * sizes - noise, noise)
            possible = (sizes > 0) & (probability >= 0) & (probability <= 1)
            places, found = np.searchsorted(running, targets) - 1, np.full(len(sizes), np.nan)
            possible &= (places >= 0) & (places < len(self._order))
            found[possible] = self._values[self._order[places[possible]]]
            results.append(found)
        return results
