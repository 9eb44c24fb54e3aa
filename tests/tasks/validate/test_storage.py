"""However the records are stored and ordered, they mean what their text says."""

import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

from crossfoot.engine import preloading
from crossfoot.tasks.validate import typed_table
from tests.projects import ROOT, WEIGHTED, crossfoot, data_files, fresh

CODES = ["10", "9", "B", "a", "it's", "Å", "", "007"]
CONDITIONS = [
    "g > 'B'",
    "g < h",
    "g = h",
    "g BETWEEN '5' AND 'b'",
    "g IN ('9', 'a')",
    "coalesce(g, 'none') >= 'a'",
    "greatest(g, 'C') = g",
    "least(g, h) = h",
    "nullif(g, 'a') IS NULL",
    "try_cast(g AS INTEGER) > 8",
    "g LIKE '0%' OR length(g || h) = 2",
    "CASE WHEN g IS NULL THEN 'z' ELSE g END > 'j'",
    "g[1:1] = '1'",
    "g COLLATE NOCASE = 'A'",
    "hash(g) % 2 = 0",
]


def test_conditions_on_categories_give_what_they_give_on_text(project):
    pairs = [(one or None, other or None) for one in CODES for other in [*CODES[1:4], "c"]]
    census = pd.DataFrame(pairs, columns=["g", "h"]).rename_axis("id").reset_index()
    more = "".join(f'[[tables]]\nname = "t{n}"\nby = []\nwhere = "{text}"\n' for n, text in enumerate(CONDITIONS))
    more += "".join(
        f'[[rules]]\nname = "r{n}"\ncheck = "{text}"\nseverity = "warning"\n' for n, text in enumerate(CONDITIONS)
    )
    project.small(census, {"h": "category"}, more).publish()
    broken = project.problems()["variable"].value_counts()
    for number, text in enumerate(CONDITIONS):
        ((met, failed),) = duckdb.sql(f"SELECT count_if({text}), count_if(NOT ({text})) FROM census").fetchall()
        assert project.read(f"internal/tables/t{number}.csv")["estimate"].tolist() == [str(met)], text
        assert broken.get(f"the rule r{number}", 0) == failed, text


@pytest.mark.parametrize("old, new", [("a", "c"), ("b", "a"), ("b", "0")])
def test_a_correction_may_bring_a_new_level_or_take_the_last_record_from_one(project, old, new):
    project.small("id,g 1,a 2,a 3,b", {}).correct("2,g,a,a,").publish()
    release = project.correct(f"{1 if old == 'a' else 3},g,{old},{new},").publish()
    assert new in project.figures()
    assert data_files(release) == fresh(project)


def test_a_new_name_for_a_level_in_the_same_place_reaches_the_tables(project):
    project.small("id,g,h 1,a,x 2,a,y 3,b,y", {"h": "category"}, "where = \"h > 'w'\"").publish()
    project.write("census.csv", "id,g,h\n1,a,u\n2,a,y\n3,b,y\n").publish()
    assert project.figures() == {"a": "1", "b": "1", "Total": "2"}


def test_a_file_in_order_of_id_gives_what_a_shuffled_one_does(farms):
    ordered, census = data_files(farms.publish()), pd.read_csv(farms.folder / "census.csv", dtype=str)
    assert fresh(farms.write("census.csv", census.sample(frac=1, random_state=1))) == ordered


def test_each_record_keeps_its_row_in_a_list_of_files(project):
    project.write("a.csv", "title\nid,g,x\n1,a,1\n2,a,no\n").write("b.csv", "id,g,x\n3,a,1\n\n4,a,no\n")
    project.write("c.csv", "id,g,x\n5,a,no\n6,a,1\n")
    project.small(None, {"x": "integer"}, path=["c.csv", "b.csv", "a.csv"]).refusal(3)
    assert project.problems()[["file", "row"]].to_numpy().tolist() == [["a.csv", "4"], ["b.csv", "4"], ["c.csv", "2"]]


def test_a_column_may_be_named_rowid(project):
    project.write("homes.csv", "home,rowid\n1,5\n2,5\n").write("people.csv", "id,home,g\n1,1,a\n2,1,a\n3,2,b\n")
    assert crossfoot("init", project.folder / "homes.csv", "--dir", project.folder).exit_code == 0
    more = 'unit = "household"\nby = []\n[households]\npath = "homes.csv"\nid = "home"'
    project.small(None, {"rowid": '{ type = "integer", unit = "household" }'}, more, path="people.csv")
    project.edit("survey.toml", 'by = ["g"]\n', "").publish()
    assert project.read("internal/tables/main.csv")["estimate"].tolist() == ["2"]


def test_derived_variables_see_a_category_as_text_after_imputation_and_at_a_second_visit(farms):
    derived = 'coded = { type = "number", expression = "workers + county[2:2]::INTEGER" }\n[calibration]'
    farms.edit("survey.toml", "[calibration]", derived).edit("survey.toml", '"share"', '"total(coded)"')
    farms.write("again.csv", "id,workers\nF0000,3\nF0001,4\nF0002,1\n").edit("census.csv", "12.5,3", "12.5,")
    more = '[reinterview]\npath = "again.csv"\nvariables = "workers"\n[[imputation]]\nvariables = "workers"\n'
    farms.extend(more + "[release]\nrecords = true\n").publish()
    records = farms.read("internal/records.parquet")
    assert (records["coded"] == records["workers"] + records["county"].astype(int)).all()


@pytest.mark.parametrize("has_stray", [False, True])
def test_a_long_list_of_values_leaves_the_records_in_their_places(project, has_stray):
    """DuckDB would make a join of the list, and its threads would each deliver a part of the file."""
    generator, count = np.random.default_rng(1), 400_000
    census = pd.DataFrame({"id": 10**6 + np.arange(count), "g": generator.choice(list("ABCDEFGH"), count), "w": 2})
    census["y"] = np.where(census["g"].isin(list("ACDFH")), 10, 1000)
    census.loc[count - 1, "id"] = 0 if has_stray else 10**6 + count
    y, chosen = '{ type = "integer", missing = ["-9", "-8", "-7", "-6", "-5", "-1"] }', "g IN ('A', 'C', 'D', 'F', 'H')"
    more = f'where = "{chosen}"\n{WEIGHTED}[nonresponse]\nresponded = "{chosen}"'
    project.small(census, {"y": y}, more, statistics=["mean(y)"]).publish()
    weights = project.read("internal/weights.parquet")
    assert weights["id"].is_monotonic_increasing
    assert ((weights["adjusted_weight"] > 0) == (census.sort_values("id")["y"] == 10).to_numpy()).all()
    assert project.figures(statistic="mean(y)")["Total"] == "10"


@pytest.mark.parametrize("survey", ["farms", "households"])
@pytest.mark.every_case
def test_a_long_file_is_typed_and_checked_as_a_short_one_is(project, monkeypatch, survey):
    if survey == "farms":
        project.with_farms().edit("survey.toml", "max = 50", 'max = 7, invalid = "missing"')
        name, number = "census.csv", "12.5"
    else:
        shutil.copytree(ROOT / "examples/households", project.folder, dirs_exist_ok=True)
        name, number = "households.csv", f",{pd.read_csv(project.folder / 'households.csv')['rent'].max():.0f}"
    short = fresh(project)
    project.edit(name, number, f"{number}x").refusal(3)
    problems = project.problems()
    assert any("is not a" in problem for problem in problems["problem"])

    monkeypatch.setattr(typed_table, "_LONG", 0)
    monkeypatch.setattr(preloading, "_MANY", 0)
    project.refusal(3, "--from", "ingest")
    assert project.problems().equals(problems)
    assert data_files(project.edit(name, f"{number}x", number).publish()) == short
