"""Protecting and auditing up to 500,000 linked cells, a tenth of them sensitive: python -m benchmarks.suppression"""

import numpy as np
import pandas as pd

from benchmarks.harness import WORK, in_a_child, run, show

SPEC = """
name = "suppression"
census = {{ path = "census.csv", id = "id" }}
disclosure = {{ min_contributors = 3, p_percent = 10 }}
tables = [
    {{ name = "a", by = ["region", "area", "kind", "size"], statistics = "{0}" }},
    {{ name = "b", by = ["region", "area", "kind", "tenure"], statistics = "{0}" }},
    {{ name = "c", by = ["region", "area", "size", "tenure"], statistics = "{0}" }},
]
[variables]
region = {{ type = "category" }}
area = {{ type = "category", within = "region" }}
kind = {{ type = "category" }}
size = {{ type = "category" }}
tenure = {{ type = "category" }}
sales = {{ type = "integer" }}
"""


FILTERED = '{ name = "d", by = ["region", "area", "size"], where = "kind <> \'7\'", statistics = "count" },\n]'
FOLDER = WORK / "suppression"


def write_census(scale):
    """105,000 records in 190 areas for each unit of the scale."""
    generator, count = np.random.default_rng(1), 105_000 * scale

    def skewed(levels, decay):
        odds = decay ** np.arange(levels)
        return generator.choice(levels, count, p=odds / odds.sum())

    census = pd.DataFrame(
        {"area": skewed(190, 0.99), "kind": skewed(8, 0.75), "size": skewed(5, 0.6), "tenure": skewed(3, 0.5)}
    )
    parts = np.arange(count) // 105_000
    FOLDER.mkdir(parents=True, exist_ok=True)
    census.assign(
        region=census["area"] % 19 + 19 * parts,
        area=census["area"] + 190 * parts,
        sales=generator.lognormal(9, 1.2, count).astype(int),
    ).to_csv(FOLDER / "census.csv", index_label="id")


def move_some_records():
    census = pd.read_csv(FOLDER / "census.csv")
    census.loc[::5000, "size"] = (census["size"] + 1) % 5
    census.to_csv(FOLDER / "census.csv", index=False)


def timed(case, spec, *, fresh=True):
    (FOLDER / "survey.toml").write_text(spec)
    measured, stages = run(FOLDER / "survey.toml", fresh=fresh)
    summary = next(line for line in measured.output.splitlines() if line.startswith("protect")).split("  ")[-1]
    tables = [pd.read_csv(path, dtype=str) for path in (FOLDER / "releases/0001/public/tables").iterdir()]
    cells = pd.concat(table.loc[:, :"statistic"] for table in tables).fillna("Total").drop_duplicates()
    times = {"Protect (s)": stages["protect"], "Audit (s)": stages["audit"], "Whole run (s)": measured.seconds}
    show(case, [{"Cells": len(cells), "Result": summary, **times, "Peak GB": measured.gigabytes}])


def main():
    counts = SPEC.format("count")
    for scale in (1, 10, 25):
        in_a_child("suppression", "write_census", scale)
        if scale != 10:
            timed("Three linked tables of counts", counts)
        if scale == 1:
            timed("The same, of totals", SPEC.format("total(sales)"))
        if scale != 25:
            filtered = counts.replace("\n]", f"\n{FILTERED}")
            timed("Counts, with a filtered table", filtered)
            in_a_child("suppression", "move_some_records")
            timed("The same, after one record in 5,000 is corrected", filtered, fresh=False)


if __name__ == "__main__":
    main()
