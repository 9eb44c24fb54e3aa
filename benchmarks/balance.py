"""What rounding adds to the variance of the demo's tables: python -m benchmarks.balance [RECORDS]..."""

import sys

import pandas as pd

from benchmarks.harness import WORK, in_a_child, run, show


def main(*sizes):
    rows = []
    for records in map(int, sizes or (20_000, 2_750_000)):
        in_a_child("scale", "write_data", records)
        spec = WORK / f"demo-{records}" / "survey.toml"
        text = spec.read_text()
        for balance in ("controls", "tables"):
            spec.write_text(f'{text}\n[integer_weights]\nbalance = "{balance}"\n')
            measured, stages = run(spec)
            cells = pd.concat(map(pd.read_csv, (spec.parent / "releases/0001/internal/tables").iterdir()))
            cells = cells[
                (cells["var_sampling"] > 0) & (cells["n"] >= 100) & cells["statistic"].str.match("count|total")
            ]
            added = (100 * cells["var_rounding"] / cells["var_sampling"]).groupby(cells["statistic"]).mean()
            row = {"Records": records, "balance": balance, "round (s)": stages["round"], "Peak GB": measured.gigabytes}
            rows.append(row | added.to_dict())
        spec.write_text(text)
    show("Rounding's variance as a percentage of sampling's, in the average cell of 100 records or more", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
