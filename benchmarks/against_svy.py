"""Crossfoot and svy on the same synthetic file: python -m benchmarks.against_svy SVY_PYTHON [RECORDS]"""

import csv
import json
import sys
from pathlib import Path

from benchmarks.harness import WORK, correct, in_a_child, measure, run, show

FOLDER, PROVINCES, ROUNDS = WORK / "svy", 103, 9
NO_CORRECTIONS = "id,variable,old,new,reason\n"
SPEC = """
name = "against-svy"
corrections = "corrections.csv"
census = { path = "census.csv", id = "farm_id" }
design = { weight = "weight", strata = "region" }
calibration = { controls = "controls.csv" }
tables = [{ name = "sales", by = ["province"], statistics = ["total(sales)"] }]
[variables]
region = { type = "category" }
area = { type = "category" }
kind = { type = "category" }
size = { type = "category" }
province = { type = "category" }
sales = { type = "integer", min = 0 }
"""


def write_data(records):
    import numpy as np

    from crossfoot import synthetic

    generator = np.random.default_rng(1)
    population = synthetic.draw_population(records, generator)
    census = synthetic.with_size(synthetic.take_census(population, generator, records))
    towns = census["town"].cat.codes.astype(int)
    census = census.assign(province=towns * PROVINCES // (towns.max() + 1) + 1, weight=1.25)
    controls = synthetic.true_controls(population, census)
    FOLDER.mkdir(parents=True, exist_ok=True)
    synthetic.write_plain_csv(
        census[["farm_id", "region", "area", "kind", "size", "province", "weight", "acres", "sales"]],
        FOLDER / "census.csv",
    )
    synthetic.write_plain_csv(controls[controls["variable"].isna()].drop(columns="variable"), FOLDER / "controls.csv")
    (FOLDER / "survey.toml").write_text(SPEC)
    (FOLDER / "corrections.csv").write_text(NO_CORRECTIONS)


def by_province(path):
    with path.open() as file:
        return {row["province"]: row for row in csv.DictReader(file)}


def middle(runs):
    """The run with the median time."""
    return sorted(runs, key=lambda one: one[0].seconds)[len(runs) // 2]


def one_round(svy_python):
    """Both tools take their turns close together, since a shared machine's speed drifts."""
    theirs = measure(svy_python, Path(__file__).with_name("svy_job.py"), FOLDER)
    (FOLDER / "corrections.csv").write_text(NO_CORRECTIONS)
    return (
        (theirs, json.loads(theirs.output.splitlines()[-1])),
        run(FOLDER / "survey.toml"),
        corrected("sales", lambda old: int(old) + 1, 0),
        corrected("kind", lambda old: "Beef" if old == "Pigs" else "Pigs", 1),
    )


def corrected(variable, change, place):
    correct(FOLDER, variable, change, place)
    return run(FOLDER / "survey.toml", fresh=False)


def main(svy_python, records="2750000"):
    in_a_child("against_svy", "write_data", int(records))
    run(FOLDER / "survey.toml")  # compiles the rounding kernels, once for each installation
    rounds = [one_round(svy_python) for _ in range(ROUNDS)]
    (theirs, steps), (ours, stages), (amount, amount_stages), (kind, kind_stages) = map(
        middle, zip(*rounds, strict=True)
    )
    show(
        "Seconds in each round",
        [
            dict(zip(("svy", "Whole job", "Amount", "Class"), (one.seconds for one, _ in runs), strict=True))
            for runs in rounds
        ],
    )

    mine, other = by_province(FOLDER / "releases/0001/internal/tables/sales.csv"), by_province(FOLDER / "svy.csv")
    gaps = [
        max(abs(float(mine[key][column]) ** power / float(row[name]) - 1) for key, row in other.items())
        for column, power, name in (("estimate_unrounded", 1, "est"), ("var_sampling", 0.5, "se"))
    ]
    core, their_core = stages["calibrate"] + stages["tabulate"], steps["calibrate"] + steps["variance"]
    show(
        "Seconds by stage",
        [
            {"": "Whole job", **stages},
            {"": "An amount corrected", **amount_stages},
            {"": "A class corrected", **kind_stages},
        ],
    )
    show("Seconds by step", [{"": "svy", **steps}])
    pairs = {
        "Whole job (s)": (ours.seconds, theirs.seconds),
        "Calibration and variance (s)": (core, their_core),
        "After correcting an amount (s)": (amount.seconds, theirs.seconds),
        "After correcting a class that a control uses (s)": (kind.seconds, theirs.seconds),
        "Peak memory (GB)": (max(one.gigabytes for one in (ours, amount, kind)), theirs.gigabytes),
    }
    rows = [{"": name, "Crossfoot": one, "svy": other, "Ratio": other / one} for name, (one, other) in pairs.items()]
    show(f"{int(records):,} records", rows)
    print(
        f"\nOver {len(other)} domains, the estimates differ by at most {gaps[0]:.1e} and the standard "
        f"errors by {gaps[1]:.1e}."
    )
    if len(other) != PROVINCES or gaps[0] > 1e-6 or gaps[1] > 1e-2:
        sys.exit("The two disagree.")


if __name__ == "__main__":
    main(*sys.argv[1:])
