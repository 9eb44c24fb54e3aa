"""The demo without suppression at several sizes, and its re-runs: python -m benchmarks.scale [RECORDS]..."""

import re
import shutil
import sys

from benchmarks.harness import WORK, correct, in_a_child, run, show

NATIONAL = 2_750_000


def write_data(records, has_gaps=False):
    """With exact controls in place of the coverage survey. Without gaps, there is nothing to impute."""
    import numpy as np

    from crossfoot import synthetic

    spec, generator = (
        synthetic.write_demo(WORK / f"demo-{records}", records, has_gaps=has_gaps).spec,
        np.random.default_rng(2027),
    )
    population = synthetic.draw_population(records, generator)
    controls = synthetic.true_controls(population, synthetic.take_census(population, generator, records))
    synthetic.write_plain_csv(controls, spec.parent / "controls.csv")
    text = re.sub(r"\[(disclosure|coverage|integer_weights)\]\n.*?\n\n", "", spec.read_text(), flags=re.DOTALL)
    if not has_gaps:
        text = re.sub(r'\[\[imputation\]\]\n.*?\n\n|severity = "impute"\n', "", text, flags=re.DOTALL)
    spec.write_text(text)


def write_town_controls(records):
    """Each town by three sizes, and each region by kind."""
    import numpy as np
    import pandas as pd

    from crossfoot import synthetic

    population = synthetic.draw_population(records, np.random.default_rng(2027))
    population["band"] = pd.cut(population["acres"], [0, 20, 80, np.inf], labels=["S", "M", "L"], right=False)
    margins = [
        population.groupby(by, observed=True).size().rename("total").reset_index()
        for by in (["town", "band"], ["region", "kind"])
    ]
    folder = WORK / f"demo-{records}"
    synthetic.write_plain_csv(pd.concat(margins), folder / "towns.csv")
    text = (folder / "survey.toml").read_text().replace('"controls.csv"', '"towns.csv"')
    (folder / "towns.toml").write_text(
        text.replace(
            "[variables]", '[variables]\nband = { from = "acres", breaks = [20, 80], labels = ["S", "M", "L"] }'
        )
    )


def main(*sizes):
    rows = []

    def record(title, spec, fresh):
        measured, stages = run(spec, fresh=fresh)
        rows.append(
            {"Run": title, "Seconds": measured.seconds, "Peak GB": measured.gigabytes}
            | ({} if "changed" in title else stages)
        )

    for records in map(int, sizes or (275_000, NATIONAL, 27_500_000)):
        folder = WORK / f"demo-{records}"
        in_a_child("scale", "write_data", records)
        if not rows:
            run(folder / "survey.toml")  # compiles the rounding kernels, once for each installation
        record(f"{records:,} records", folder / "survey.toml", True)
        if records == NATIONAL:
            record("nothing changed", folder / "survey.toml", False)
            correct(folder, "sales", lambda old: int(old) + 1)
            record("one answer corrected", folder / "survey.toml", False)
            in_a_child("scale", "write_town_controls", records)
            record(
                f"{len((folder / 'towns.csv').read_text().splitlines()) - 1:,} controls", folder / "towns.toml", True
            )
            in_a_child("scale", "write_data", records, True)
            record("with gaps and faults to mend", folder / "survey.toml", True)
        if records > NATIONAL:
            shutil.rmtree(folder)
    show("Seconds, in all and by stage", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
