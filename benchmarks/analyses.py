"""Li and Stanek's simulation, and the speed of a large panel: python -m benchmarks.analyses"""

import time

import numpy as np
import pandas as pd
from scipy.stats import multivariate_hypergeom

from benchmarks.harness import show
from crossfoot import methods

DRAWN = 25
KINDS = pd.DataFrame({"smokes": [1, 0, 1, 0], "male": [1, 1, 0, 0]})


def estimates_by_sample(size):
    """A sample is known by how many it has of each kind of person, so every possible one can be listed."""
    counts = np.array([(a, b, c, DRAWN - a - b - c) for a, b, c in np.ndindex(26, 26, 26) if a + b + c <= DRAWN])
    counts = counts[(counts[:, :2].sum(axis=1) % DRAWN) > 0]  # the slope needs both sexes
    options = {
        "y": "smokes",
        "means": {"male": 0.5},
        "population_size": size,
        "covariance": [[0.25 * size / (size - 1)]],
    }
    found = [methods.regression_mean(KINDS.loc[KINDS.index.repeat(sample)], **options) for sample in counts]
    return counts, pd.DataFrame([rows[rows["quantity"] == "mean"].set_index("method")["estimate"] for rows in found])


def li_and_stanek(size):
    """Exact mean squared errors, in place of the paper's 25,000 random samples. 40% smoke, and half are men."""
    counts, estimates = estimates_by_sample(size)
    half, smokers, rows = size // 2, size * 2 // 5, []
    for men in range(smokers // 2, round(0.68 * half) + 1):
        chances = multivariate_hypergeom.pmf(counts, [men, half - men, smokers - men, half - smokers + men], DRAWN)
        errors = (estimates - 0.4).pow(2).mul(chances, axis=0).sum()
        rows.append(
            {
                "Relative risk": men / (smokers - men),
                **(100 * errors / errors["plain"]).drop("plain").round(1).astype(str),
            }
        )
    show(f"N = {size}, n = {DRAWN}: mean squared error as a percentage of the plain mean's", rows)
    risks, ratios = ([float(row[key]) for row in rows] for key in ("Relative risk", "sample_slope"))
    print(f"\nThe sample slope starts to gain at a relative risk of {np.interp(100, ratios[::-1], risks[::-1]):.2f}.")


def large_panel(units=100_000, periods=10):
    generator = np.random.default_rng(0)
    unit, x = np.repeat(np.arange(units), periods), generator.normal(size=(2, units * periods))
    slopes = generator.normal([1, 2, 3], 0.5, (units, 3))[unit].T
    records = pd.DataFrame(
        {
            "unit": unit,
            "a": x[0],
            "b": x[1],
            "y": slopes[0] + (slopes[1:] * x).sum(axis=0) + generator.normal(size=len(unit)),
        }
    )
    started = time.perf_counter()
    methods.panel_regression(records, unit="unit", y="y", x=["a", "b"], population_size=10 * units)
    print(f"\nA panel of {units:,} units by {periods} periods takes {time.perf_counter() - started:.1f} s.")


if __name__ == "__main__":
    large_panel()
    for population in (100, 50):
        li_and_stanek(population)
