"""Small random releases, with a filter, two sets of classes, controls and a correction, against a plain reader."""

import numpy as np
import pandas as pd
import pytest

from tests.tasks.protect.reader import Seen, cells_of, pinned, small_groups

SPEC = """
name = "promise"
census = { path = "census.csv", id = "id" }
calibration.controls = "controls.csv"
[disclosure]
[variables]
area = { type = "category" }
kind = { type = "category" }
sales = { type = "integer", min = 0 }
size = { from = "sales", breaks = [40, 100], labels = ["s", "m", "l"] }
band = { from = "sales", breaks = [46], labels = ["low", "high"] }
"""
TABLES = {
    "kinds": (["area", "kind"], None),
    "sizes": (["area", "size"], None),
    "bands": (["area", "band"], None),
    "most": (["area"], "kind != 'z'"),
}
STATISTICS = ["count", "total(sales)"]


def labelled(census):
    sizes = np.array(list("sml"))[np.digitize(census["sales"], [40, 100])]
    return census.assign(size=sizes, band=np.where(census["sales"] < 46, "low", "high"))


def published(project, census, statistic):
    return [
        cell
        for name, (_, where) in TABLES.items()
        for cell in cells_of(labelled(census), project.read(f"public/tables/{name}.csv"), statistic, name, where)
    ]


def sensitive(cells):
    return [cell for cell in cells if 0 < len(cell.members) < 3]


@pytest.mark.parametrize("seed", range(8))
def test_nothing_is_pinned_down_but_what_the_run_names(project, seed):
    generator, count = np.random.default_rng(seed), 70
    census = pd.DataFrame(
        {
            "id": range(count),
            "area": generator.choice(list("ABCD"), count, p=[0.35, 0.3, 0.2, 0.15]),
            "kind": generator.choice(list("xyz"), count, p=[0.5, 0.35, 0.15]),
            "sales": generator.lognormal(4, 0.8, count).astype(int) + 5,
        }
    )
    tables = "".join(
        f'[[tables]]\nname = "{name}"\nby = {by}\nstatistics = {STATISTICS}\n'
        + (f'where = "{where}"\n' if where else "")
        for name, (by, where) in TABLES.items()
    )
    controls = census.groupby("kind").size().rename("total").reset_index()
    project.write("census.csv", census).write("controls.csv", controls).write("survey.toml", SPEC + tables).publish()
    known = {
        "count": [Seen((), frozenset((key, 1) for key in part), True) for _, part in census.groupby("kind")["id"]],
        "total(sales)": [],
    }
    assert "give away" not in project.warnings()
    first = {statistic: published(project, census, statistic) + known[statistic] for statistic in STATISTICS}
    for statistic, cells in first.items():
        assert sum(cell.is_shown for cell in cells) > len(cells) / 4
        assert not pinned(cells, sensitive(cells) + small_groups(cells), is_count=statistic == "count")
    totals = first["total(sales)"]
    for ((insider, _),) in {cell.members for cell in totals if len(cell.members) == 1}:
        others = [cell for cell in sensitive(totals) if insider not in dict(cell.members)]
        assert not pinned(totals, others, insider=insider)

    variable, new = [("area", "A" if census["area"][0] != "A" else "B"), ("sales", census["sales"][0] + 60)][seed % 2]
    project.correct(f"0,{variable},{census[variable][0]},{new},keyed wrongly").publish()
    census.loc[0, variable] = new
    listed = project.read("internal/suppression.csv").query("given_away == 'true'")
    excused = set(listed[["table", "cell", "statistic"]].itertuples(index=False, name=None))
    assert not excused or "give away" in project.warnings()
    for statistic, before in first.items():
        today, is_count = published(project, census, statistic), statistic == "count"
        old = sensitive(before) + [one for one in small_groups(before) if 0 not in dict(one.members)]
        assert not pinned(before + today, old, is_count=is_count)
        assert pinned(before + today, sensitive(today), is_count=is_count) <= excused
