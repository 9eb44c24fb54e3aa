"""Weighted quantiles in all the cells of one grouping."""

import numpy as np

from crossfoot.methods.arrays import FloatArray, IntArray


class Distributions:
    """The records of each cell in order of their values."""

    def __init__(self, values: FloatArray, ascending: IntArray, cells: IntArray, count: int) -> None:
        """`ascending` lists the records that count, by value, and `cells` gives each record's cell."""
        keys = cells[ascending].astype(np.int16 if count < 2**15 else np.int32)
        self._order = ascending[np.argsort(keys, kind="stable")]
        self._values = np.append(values[self._order], np.nan)
        self._edges = np.append(0, np.cumsum(np.bincount(keys, minlength=count)))

    def quantiles(self, weights: FloatArray | IntArray, *probabilities: FloatArray | float) -> list[FloatArray]:
        """In each cell, the smallest value whose cumulative weight reaches the probability."""
        running = np.append(0, np.cumsum(weights[self._order], dtype=np.float64))
        before, sizes = running[self._edges[:-1]], np.diff(running[self._edges])
        noise = 1e-14 * running[-1] + 1e-11 * sizes
        results = []
        for probability in probabilities:
            targets = before + np.maximum(probability * sizes - noise, noise)
            possible = (sizes > 0) & (probability >= 0) & (probability <= 1)
            places = np.where(possible, np.searchsorted(running, targets) - 1, -1)
            results.append(self._values[places])
        return results
