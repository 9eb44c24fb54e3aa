"""Adaptive cluster sampling from a single systematic primary unit (Netharn)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from crossfoot.errors import DataError, MethodError, SpecError, counted, listing
from crossfoot.methods.analyses.results import complete_numbers
from crossfoot.methods.analyses.results import rows as result_rows
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, Matrix, first_members, group_codes, sums
from crossfoot.methods.arrays import column as column_of
from crossfoot.methods.draws import record_keys, uniform

BIASED = "With one primary unit no unbiased variance exists, so this standard error is biased."
_MOST_SPLITS = 200_000
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))


@dataclass(frozen=True)
class _Grid:
    """Observed cells. `neighbours` is 4 × cells, with -1 where the file has no such cell."""

    places: IntArray
    neighbours: IntArray
    meets: BoolArray
    networks: IntArray
    shares: FloatArray  # each network's total over the number of primary units that it touches

    def describe(self, places: IntArray) -> str:
        return listing([f"row {row}, column {column}" for row, column in np.unique(places, axis=0)], 4)


def _grid(places: IntArray, values: FloatArray, units: IntArray, threshold: float) -> _Grid:
    index, meets = pd.MultiIndex.from_arrays(places.T), values >= threshold
    if not index.is_unique:
        row, column = index[index.duplicated()][0]
        raise DataError(f"The cell at row {row}, column {column} appears twice")
    neighbours = np.array([index.get_indexer(pd.MultiIndex.from_arrays((places + step).T)) for step in _STEPS])
    side, cell = np.nonzero(meets & (neighbours >= 0) & meets[neighbours])
    links = Matrix((np.ones(len(cell)), (cell, neighbours[side, cell])), (len(values),) * 2)
    networks = connected_components(links, directed=False)[1]
    touched = np.bincount(networks[first_members(group_codes(networks, units))])
    return _Grid(places, neighbours, meets, networks, sums(networks, values) / touched)


def _estimates(grid: _Grid, cells: IntArray, splits: IntArray, units: int) -> tuple[float, dict[str, FloatArray]]:
    """The mean (3), and the variances (7) and (8) under each split: splits × subsamples × places in `cells`."""
    networks, (count, parts, size) = grid.networks[cells], splits.shape
    mean = float(grid.shares[np.unique(networks)].sum() / len(cells))
    drawn, width = np.sort(group_codes(networks)[splits], axis=2), len(cells)
    is_first = np.diff(drawn, axis=2, prepend=-1) != 0
    keys = np.arange(count)[:, None, None] * width + drawn
    appearances = np.bincount(keys[is_first], minlength=count * width)[keys]
    shares = grid.shares[pd.unique(networks)][drawn]
    means = (is_first * shares / appearances).sum(axis=2) / size
    variances = {"split": (1 - 1 / units) * means.var(axis=1, ddof=1) / parts}
    if size == 2:
        each = (grid.shares[networks] / np.bincount(networks)[networks])[splits]
        variances["pairs"] = (1 - 1 / units) * ((each[..., 0] - each[..., 1]) ** 2).sum(axis=1) / len(cells) ** 2
    return mean, variances


def _refuse_uneven(count: int, parts: int, sizes: Any = ()) -> None:
    if parts < 2 or count % parts or count < 2 * parts or len(set(sizes)) > 1:
        raise MethodError(
            f"The primary unit's {counted(count, 'cell')} do not split evenly into {counted(parts, 'subsample')}",
            [f"their sizes are {listing(list(sizes))}"] if len(sizes) else [],
            "There must be at least two subsamples, all of one size, with at least two cells each.",
        )


def adaptive_cluster(
    records: pd.DataFrame,
    *,
    row: str,
    column: str,
    y: str,
    threshold: float,
    primary_unit: str,
    selected: object,
    primary_units: int,
    subsample: str | None = None,
    subsamples: int | None = None,
    rows: int | None = None,
    columns: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The mean a cell and the total, from the cells observed in the field.

    The mean is Σ (a network's total / the primary units that it touches) / n over the networks that the
    `selected` unit meets. The method `split` compares subsamples; `pairs` needs subsamples of two cells.
    """
    if (subsample is None) == (subsamples is None):
        raise SpecError("Give either subsample or subsamples")
    numbers = complete_numbers(records, [row, column, y])
    places, labels = numbers[:, :2].astype(np.int64), column_of(records, primary_unit).convert_dtypes().astype("str")
    if (places != numbers[:, :2]).any():
        raise DataError(f"{row} and {column} must be whole numbers")
    grid = _grid(places, numbers[:, 2], group_codes(labels), threshold)
    cells = np.flatnonzero(labels == str(selected))
    cells = cells[np.lexsort(places[cells].T)]
    if not len(cells) or labels.nunique() > primary_units:
        raise MethodError(
            f'{counted(len(cells), "cell")} lie in the selected primary unit "{selected}", '
            f"and the file names {labels.nunique()} units",
            remedy=f"selected must be a value of {primary_unit}, "
            "and primary_units the number there were to choose from.",
        )
    visited = grid.meets & np.isin(grid.networks, grid.networks[cells])
    if (unplaced := visited & labels.isna().to_numpy()).any():
        raise DataError(
            f"{primary_unit} is missing at {grid.describe(places[unplaced])}", remedy="Each cell of a network needs it."
        )
    _refuse_unvisited(grid, visited, (rows, columns))
    if rows and columns and rows * columns != len(cells) * primary_units:
        raise MethodError(
            f"{primary_units} primary units of {counted(len(cells), 'cell')} do not fill a grid of {rows} by {columns}",
            remedy="The file needs every cell of the selected unit, empty ones too, and the units must be of one size.",
        )

    if subsample:
        groups = column_of(records, subsample).iloc[cells]
        if groups.hasnans:
            raise DataError(f"{subsample} is missing at {grid.describe(places[cells][groups.isna().to_numpy()])}")
        turns, sizes = group_codes(groups), np.bincount(group_codes(groups)).tolist()
    else:
        turns, sizes = np.argsort(uniform(record_keys(np.arange(len(cells)), seed), "subsample")), []
    parts = subsamples or len(sizes)
    _refuse_uneven(len(cells), parts, sizes)
    mean, variances = _estimates(grid, cells, np.argsort(turns, kind="stable").reshape(1, parts, -1), primary_units)
    scales = np.array([1, len(cells) * primary_units])
    options: dict[str, Any] = {"freedom": np.inf, "confidence": confidence, "note": BIASED}
    found = [
        result_rows(name, ["mean", "total"], mean * scales, value * scales**2, **options)
        for name, value in variances.items()
    ]
    return pd.concat(found, ignore_index=True)


def _refuse_unvisited(grid: _Grid, visited: BoolArray, sizes: tuple[int | None, int | None]) -> None:
    low = np.where([bool(size) for size in sizes], 1, grid.places.min(axis=0))
    high = np.array([size or most for size, most in zip(sizes, grid.places.max(axis=0), strict=True)])
    if (outside := ((grid.places < low) | (grid.places > high)).any(axis=1)).any():
        raise DataError(
            f"The grid has no {grid.describe(grid.places[outside])}", remedy="Rows and columns count from 1."
        )
    side, cell = np.nonzero(visited & (grid.neighbours < 0))
    wanted = grid.places[cell] + np.array(_STEPS)[side]
    if len(lacking := wanted[((wanted >= low) & (wanted <= high)).all(axis=1)]):
        raise DataError(
            f"The file lacks the cell at {grid.describe(lacking)}",
            remedy="It borders a network, so the design would have visited it. Add it, even if it was empty.",
        )


def _every_split(places: tuple[int, ...], size: int) -> Iterator[list[tuple[int, ...]]]:
    if not places:
        yield []
        return
    for others in combinations(places[1:], size - 1):
        rest = tuple(place for place in places[1:] if place not in others)
        yield from ([(places[0], *others), *split] for split in _every_split(rest, size))


def evaluate_adaptive_cluster(
    population: Any,
    primary_units: Any,
    *,
    threshold: float,
    subsamples: int,
    draws: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """How each variance estimator does on a known grid, over every primary unit and every way to split it.

    `primary_units` labels each cell of the grid. With `draws`, that many random splits of each unit stand
    in for all of them. `coverage` counts an interval of no width too; `zero_variance` is the share of those.

    >>> grid = [[4, 3, 0, 0], [2, 0, 1, 5], [1, 2, 6, 3]]
    >>> by_row = [[1] * 4, [2] * 4, [3] * 4]
    >>> float(evaluate_adaptive_cluster(grid, by_row, threshold=2, subsamples=2)["true_variance"][0])
    0.84375
    """
    values = np.asarray(population, dtype=np.float64)
    if values.ndim != 2 or np.shape(primary_units) != values.shape or not np.isfinite(values).all():
        raise SpecError("population and primary_units must be full grids of one shape")
    units = group_codes(np.ravel(primary_units))
    if len(set(np.bincount(units))) > 1:
        raise MethodError("The primary units differ in size, which the method does not cover")
    count, number = int(np.count_nonzero(units == 0)), int(units.max()) + 1
    _refuse_uneven(count, subsamples)
    size = count // subsamples
    if draws:
        splits = (
            np.random.default_rng(seed)
            .permuted(np.tile(np.arange(count), (draws, 1)), axis=1)
            .reshape(draws, subsamples, size)
        )
    elif math.factorial(count) // (math.factorial(size) ** subsamples * math.factorial(subsamples)) > _MOST_SPLITS:
        raise MethodError(
            f"There are more than {_MOST_SPLITS:,} ways to split a primary unit", remedy="Give draws, to simulate."
        )
    else:
        splits = np.array(list(_every_split(tuple(range(count)), size)))

    grid = _grid(np.argwhere(np.ones(values.shape)), values.ravel(), units, threshold)
    found = [_estimates(grid, np.flatnonzero(units == unit), splits, number) for unit in range(number)]
    errors = np.array([mean for mean, _ in found])[:, None] - values.mean()
    truth, results = float(np.mean(errors**2)), []
    for method in found[0][1]:
        estimates = np.array([variances[method] for _, variances in found])
        results.append(
            {
                "method": method,
                "expected_mean": values.mean() + errors.mean(),
                "true_variance": truth,
                "expected_variance": estimates.mean(),
                "bias": estimates.mean() - truth,
                "mse": np.mean((estimates - truth) ** 2),
                "coverage": np.mean(np.abs(errors) <= ndtri((1 + confidence) / 2) * np.sqrt(estimates) + 1e-12),
                "zero_variance": np.mean(estimates < 1e-24),
            }
        )
    return pd.DataFrame(results)
