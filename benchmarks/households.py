"""A census of households and their members, with controls for both: python -m benchmarks.households [HOUSEHOLDS]"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import WORK, in_a_child, run, show
from crossfoot import synthetic

AGES = ["0-14", "15-24", "25-44", "45-64", "65+"]
MARGINS = {"household": ["size", "tenure", "dwelling"], "person": ["age", "sex"]}
SPEC = """
name = "population"
[census]
path = "persons.csv"
id = ["household", "person"]
[households]
path = "households.csv"
id = "household"
[variables]
area = { type = "category", unit = "household" }
size = { type = "category", unit = "household" }
tenure = { type = "category", unit = "household" }
dwelling = { type = "category", unit = "household" }
age = { type = "category" }
sex = { type = "category" }
[calibration]
controls = "controls.csv"
[[tables]]
name = "persons"
by = ["area", "age", "sex"]
[[tables]]
name = "households"
by = ["area", "size", "tenure"]
unit = "household"
"""


def population(count, areas, generator):
    """Synthetic households and their members. A household's first member is an adult."""
    sizes = generator.choice(np.arange(1, 8), count, p=[0.3, 0.32, 0.16, 0.14, 0.05, 0.02, 0.01])
    homes = pd.DataFrame({"household": np.arange(count) + 1, "area": generator.integers(areas, size=count) + 1})
    homes["size"] = np.array(["1", "2", "3", "4", "5+"])[np.minimum(sizes, 5) - 1]
    homes["tenure"] = np.where(generator.random(count) < 0.4 + 0.07 * sizes, "Owner", "Tenant")
    homes["dwelling"] = generator.choice(["House", "Flat", "Other"], count, p=[0.55, 0.4, 0.05])
    homes["rent"] = np.where(
        homes["tenure"] == "Tenant", np.rint(generator.lognormal(6.3 + 0.1 * sizes, 0.3)), 0
    ).astype(int)
    persons = pd.DataFrame({"household": homes["household"].to_numpy().repeat(sizes)})
    persons["person"] = persons.groupby("household").cumcount() + 1
    adults, others = (
        generator.choice(5, len(persons), p=p) for p in ([0, 0.08, 0.34, 0.33, 0.25], [0.6, 0.22, 0.1, 0.05, 0.03])
    )
    persons["age"] = np.array(AGES)[np.where(persons["person"] <= 2, adults, others)]
    persons["sex"] = generator.choice(["Female", "Male"], len(persons))
    return homes, persons


def controls_of(homes, persons):
    frames = {"household": homes, "person": persons.merge(homes[["household", "area"]])}
    margins = [
        frames[unit].groupby(["area", name]).size().rename("total").reset_index().assign(unit=unit)
        for unit, names in MARGINS.items()
        for name in names
    ]
    return pd.concat(margins)[["area", *MARGINS["household"], *MARGINS["person"], "unit", "total"]]


def write_data(count):
    generator, folder = np.random.default_rng(1), WORK / "households"
    homes, persons = population(round(count * 1.25), 100, generator)
    luck = generator.random(len(homes)) / np.where(homes["tenure"] == "Owner", 0.85, 0.75)
    found = homes.iloc[np.sort(np.argsort(luck)[:count])]
    files = {"households": found, "persons": persons[persons["household"].isin(found["household"])]}
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in (files | {"controls": controls_of(homes, persons)}).items():
        synthetic.write_plain_csv(frame, folder / f"{name}.csv")
    (folder / "survey.toml").write_text(SPEC)


def main(count="1000000"):
    in_a_child("households", "write_data", int(count))
    measured, stages = run(WORK / "households/survey.toml")
    controls = pd.read_csv(WORK / "households/releases/0001/internal/controls.csv")
    row = {"Controls": len(controls), "Exact": int((controls["integer"] == controls["total"]).sum())}
    show(f"{int(count):,} households", [row | {"In all": measured.seconds, "Peak GB": measured.gigabytes, **stages}])


if __name__ == "__main__":
    main(*sys.argv[1:])
