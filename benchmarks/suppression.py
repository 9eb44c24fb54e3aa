"""Protecting and auditing 20,000 linked cells, a tenth of them sensitive: python -m benchmarks.suppression"""

import numpy as np
import pandas as pd

from benchmarks.harness import WORK, run, show

SPEC = """
name = "suppression"
census.path = "census.csv"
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


def main():
    generator, count, folder = np.random.default_rng(1), 105_000, WORK / "suppression"

    def skewed(levels, decay):
        odds = decay ** np.arange(levels)
        return generator.choice(levels, count, p=odds / odds.sum())

    census = pd.DataFrame(
        {"area": skewed(190, 0.99), "kind": skewed(8, 0.75), "size": skewed(5, 0.6), "tenure": skewed(3, 0.5)}
    )
    folder.mkdir(parents=True, exist_ok=True)
    census.assign(region=census["area"] % 19, sales=generator.lognormal(9, 1.2, count).astype(int)).to_csv(
        folder / "census.csv", index=False
    )
    rows = []
    for statistic in ("count", "total(sales)"):
        (folder / "survey.toml").write_text(SPEC.format(statistic))
        measured, stages = run(folder / "survey.toml")
        summary = next(line for line in measured.output.splitlines() if line.startswith("protect")).split("  ")[-1]
        tables = [
            pd.read_csv(path, dtype=str).iloc[:, :4] for path in (folder / "releases/0001/public/tables").iterdir()
        ]
        cells = len(pd.concat(tables).fillna("Total").drop_duplicates())
        rows.append(
            {
                "Statistic": statistic,
                "Cells": cells,
                "Result": summary,
                "Protect (s)": stages["protect"],
                "Audit (s)": stages["audit"],
                "Whole run (s)": measured.seconds,
            }
        )
    show("Three linked tables", rows)


if __name__ == "__main__":
    main()
