"""Rounding 200,000 figures so that they add up as they are printed: python -m benchmarks.shown"""

import time
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.harness import show
from crossfoot.release.shown import overshot, shown_figures
from crossfoot.schemas.spec import Spec

SHAPES = {
    "20,000 areas in 200 regions, by 9 kinds": {"area": 20_000, "kind": 9},
    "446 areas by 446 kinds": {"area": 446, "kind": 446},
    "2,000 areas in 20 regions, by 9 kinds and 9 sizes": {"area": 2_000, "kind": 9, "size": 9},
    "1,700 areas in 17 regions, by three classifiers of 5, 4 and 3": {"area": 1_700, "kind": 5, "size": 4, "age": 3},
}


def table_of(sizes, generator):
    """Counts in cells of very unequal size, with every margin."""
    inner = pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes)).to_frame(index=False)
    means = np.prod([generator.lognormal(0, 1, size)[inner[name]] for name, size in sizes.items()], axis=0)
    inner = (inner.assign(region=inner["area"] // 100) if sizes["area"] > 1000 else inner).astype("str")
    by, inner["estimate"] = list(inner.columns), generator.poisson(20 * means)
    parts = [
        inner.assign(**dict.fromkeys(gone, "Total")).groupby(by, as_index=False).sum()
        for count in range(len(by) + 1)
        for gone in combinations(by, count)
        if "area" in gone or "region" not in gone
    ]
    return by, pd.concat(parts, ignore_index=True).astype("str").assign(statistic="count")


def main():
    rows = []
    for name, sizes in SHAPES.items():
        by, cells = table_of(sizes, np.random.default_rng(1))
        variables = {one: {"type": "category"} for one in by}
        variables["area"] |= {"within": "region"} if "region" in by else {}
        tables = [{"name": "t", "by": by, "round_to": {"count": 5}}]
        spec = Spec.model_validate({"name": "s", "census": {"path": "c"}, "variables": variables, "tables": tables})
        parents, started = {"area": {str(k): str(k // 100) for k in range(sizes["area"])}}, time.perf_counter()
        cells["shown"] = shown_figures(spec, {"t": cells}, parents)["t"]
        row = {"Table": name, "Figures": len(cells), "Seconds": time.perf_counter() - started}
        gaps = (cells["shown"].astype(int) - cells["estimate"].astype(int)).abs()
        row |= {"Not to the nearest (%)": 100 * (gaps > 2).mean(), "A second unit": overshot(spec, {"t": cells})["t"]}
        rows.append(row)
    show("Counts in multiples of 5", rows)


if __name__ == "__main__":
    main()
