"""Households and their members, alone and beside the other features."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.projects import ROOT, UNROUNDED, data_files, fresh

CALIBRATION = '[calibration]\ncontrols = "controls.csv"'


@pytest.fixture
def homes(project):
    shutil.copytree(ROOT / "examples" / "households", project.folder, dirs_exist_ok=True)
    return project


def file(project, name):
    return pd.read_csv(project.folder / f"{name}.csv")


def members(project):
    """Each member with the household's columns and the released weights."""
    rows = file(project, "persons").merge(file(project, "households").drop(columns="weight"))
    rows["id"] = rows["household"].astype(str) + "|" + rows["person"].astype(str)
    return rows.merge(project.read("internal/weights.parquet"), on="id")


def test_estimates_and_variances_are_those_of_r_with_aggregate_stage(homes):
    homes.extend(UNROUNDED).publish()
    for row in pd.read_csv(ROOT / "tests/reference/households.csv").itertuples():
        cell = ("Total",) * (row.table == "persons") + (row.level, row.statistic)
        found = homes.table(row.table).loc[cell]
        assert float(found["estimate"]) == pytest.approx(row.estimate, rel=1e-8)
        assert float(found["var_sampling"]) == pytest.approx(row.variance, rel=1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_one_integer_weight_meets_the_controls_of_both(homes, seed):
    homes.write("survey.toml", f"seed = {seed}\n" + homes.spec.read_text()).publish()
    persons = members(homes)
    assert (persons.groupby("household")["integer_weight"].nunique() == 1).all()
    firsts = persons.drop_duplicates("household")
    for row in file(homes, "controls").itertuples():
        rows = firsts[firsts["tenure"] == row.tenure] if row.unit == "household" else persons[persons["sex"] == row.sex]
        assert rows.loc[rows["area"] == row.area, "integer_weight"].sum() == row.total
    rents = (firsts["rent"] * firsts["integer_weight"]).sum()
    assert homes.table("homes").loc[("Total", "total(rent)"), ["estimate", "n"]].tolist() == [f"{rents:.0f}", "300"]


def test_corrections_reach_both_files_and_a_rerun_equals_a_fresh_run(homes):
    homes.publish()
    households = file(homes, "households")
    first, second = households["household"][:2]
    lines = f"households,{first},rent,{households['rent'][0]},999,Typing,\nhouseholds,{second},,,,Twice,drop"
    homes.correct(lines, header="file,id,variable,old,new,reason,action").publish()
    firsts = members(homes).drop_duplicates("household").set_index("household")
    assert second not in firsts.index
    assert homes.account()["dropped by a correction"] == (file(homes, "persons")["household"] == second).sum()
    firsts.loc[first, "rent"] = 999
    assert (
        float(homes.table("homes").loc[("Total", "total(rent)"), "estimate"])
        == firsts["rent"] @ firsts["integer_weight"]
    )
    assert data_files(homes.releases[-1]) == fresh(homes)


def test_a_rule_on_households_is_checked_once_for_each(homes):
    homes.extend('[[rules]]\nname = "cheap"\ncheck = "rent < 900"\nseverity = "warning"\n')
    homes.extend('[[rules]]\nname = "both"\ncheck = "rent < 900 OR sex = \'Male\'"\nseverity = "warning"\n').publish()
    persons, text = members(homes), homes.problems().apply(" ".join, axis=1)
    assert text.str.contains("cheap").sum() == (file(homes, "households")["rent"] >= 900).sum() > 0
    assert text.str.contains("both").sum() == ((persons["rent"] >= 900) & (persons["sex"] == "Female")).sum()


@pytest.mark.parametrize(("name", "cause"), [("households", "has no household"), ("persons", "has no member")])
def test_a_broken_link_is_a_problem(homes, name, cause):
    rows = file(homes, name)
    homes.write(f"{name}.csv", rows[rows["household"] != rows["household"][0]])
    assert cause in homes.refusal(3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[tables]]\nname = "x"\nby = ["sex"]\nunit = "household"', "sex belongs to their members"),
        ('[[tables]]\nname = "x"\nby = ["sex"]\nstatistics = ["total(rent)"]', "once for every member"),
        ('[[tables]]\nname = "x"\nby = []\nstatistics = ["ratio(employed, rent)"]', "once for every member"),
        ('[[imputation]]\nvariables = ["rent"]', "members would come to differ"),
        ('[reinterview]\npath = "persons.csv"\nvariables = ["tenure"]', "members would come to differ"),
        ('[nonresponse]\nresponded = "employed = 1"', "only whole households"),
    ],
)
def test_what_would_mix_the_two_is_refused(homes, text, cause):
    assert cause in " ".join(homes.extend(text).refusal(2).split())


def test_a_household_is_one_contributor(homes):
    persons = file(homes, "persons")
    large = persons["household"].value_counts().index[0]
    homes.write("persons.csv", persons.assign(age=persons["age"].mask(persons["household"] == large, "Rare")))
    homes.extend("[disclosure]\n").publish()
    assert int(homes.table("persons").loc[("Total", "Rare", "count"), "n"]) >= 3
    assert homes.table("persons", "public").loc[("Total", "Rare", "count"), "estimate"] == ""


def test_members_answers_are_imputed_and_asked_again(homes):
    persons = file(homes, "persons")
    again = persons[::2].assign(sex=lambda rows: rows["sex"].mask(rows.index % 20 == 0, "Male"))
    homes.write("persons.csv", persons.assign(age=persons["age"].mask(persons.index % 7 == 0))).write(
        "again.csv", again
    )
    homes.extend('[[imputation]]\nvariables = ["age"]\nclasses = ["tenure"]\n')
    homes.extend('[reinterview]\npath = "again.csv"\nvariables = ["sex"]')
    homes.publish()
    assert len(homes.read("internal/imputations.csv")) == len(persons[::7])
    assert float(homes.table("persons").loc[("Total", "0-14", "count"), "var_imputation"]) > 0
    assert set(homes.read("internal/reinterview.csv")["pairs"]) == {str(len(again))}


def test_replicates_in_the_households_file_give_the_plain_formula(homes):
    rows = file(homes, "households")
    factors = np.random.default_rng(1).choice([0.5, 1.5], (len(rows), 8))
    homes.write("households.csv", rows.assign(**{f"r{k}_": rows["weight"] * factors[:, k] for k in range(8)}))
    homes.edit("survey.toml", 'strata = "area"', 'replicates = { method = "fay", rho = 0.5, columns = "r*_" }')
    homes.edit("survey.toml", CALIBRATION, UNROUNDED).publish()
    amounts = (rows["rent"].fillna(0) * rows["weight"]).to_numpy()
    expected = ((amounts @ (factors - 1)) ** 2).mean() / 0.25
    assert float(homes.table("homes").loc[("Total", "total(rent)"), "var_sampling"]) == pytest.approx(expected)


def test_dropping_one_of_two_rows_of_a_household_keeps_its_members(homes):
    rows = file(homes, "households")
    homes.write("households.csv", pd.concat([rows, rows[:1]]))
    homes.correct(f"households,{rows['household'][0]},drop,{len(rows) + 2}", header="file,id,action,row").publish()
    assert homes.account() == dict.fromkeys(["read", "tabulated"], len(file(homes, "persons")))


def test_a_dropped_household_takes_the_members_of_its_corrected_id(homes):
    rows, persons = file(homes, "households").astype({"household": str}), file(homes, "persons")
    right, rows.loc[0, "household"] = rows["household"][0], "typo"
    lines = f"households,typo,household,typo,{right},\nhouseholds,typo,,,,drop"
    homes.write("households.csv", rows).correct(lines, header="file,id,variable,old,new,action").publish()
    assert homes.account()["dropped by a correction"] == (persons["household"].astype(str) == right).sum() > 0
    homes.write("households.csv", rows.replace("typo", right))
    lines = f"households,{right},household,{right},other,\nhouseholds,other,,,,drop"
    assert "has no household" in homes.correct(lines, header="file,id,variable,old,new,action").refusal(3)


def test_a_dropped_household_takes_its_members_reinterviews(homes):
    persons = file(homes, "persons")[:30]
    homes.write("again.csv", persons[["household", "person", "sex"]])
    homes.extend('[reinterview]\npath = "again.csv"\nvariables = "sex"\n')
    homes.correct(f"households,{persons['household'][0]},drop", header="file,id,action").publish()
    kept = (persons["household"] != persons["household"][0]).sum()
    assert homes.read("internal/reinterview.csv")["pairs"][0] == str(kept)


def test_where_picks_members_and_a_household_that_keeps_none_goes(homes):
    homes.edit("survey.toml", "[households]", "where = \"age = '65+'\"\n[households]")
    homes.edit("survey.toml", CALIBRATION, UNROUNDED).publish()
    old = file(homes, "persons").query("age == '65+'").merge(file(homes, "households"))
    expected = old.drop_duplicates("household")["weight"].sum()
    assert float(homes.table("homes").loc[("Total", "count"), "estimate"]) == pytest.approx(expected)
    assert homes.account()["tabulated"] == len(old)


def test_hidden_cells_that_the_households_sizes_would_undo_are_refused(homes):
    rows = file(homes, "households")
    sizes = rows["household"].map(file(homes, "persons")["household"].value_counts())
    homes.write("households.csv", rows.assign(size=sizes.clip(upper=4).mask(rows.index == 0, 9)))
    homes.edit("survey.toml", "[design]", 'size = { type = "category", unit = "household" }\n[design]')
    homes.extend('[disclosure]\n[[tables]]\nname = "x"\nby = ["size"]\nunit = "household"\n').publish()
    assert "tells the size" in homes.extend('[[tables]]\nname = "y"\nby = ["size"]').refusal(5)


def test_a_weight_that_differs_between_the_files_is_warned_of(homes):
    assert "Both files" not in (homes.publish() and homes.warnings())
    homes.write("persons.csv", file(homes, "persons").assign(weight=1)).edit(
        "survey.toml", "name =", "seed = 1\nname ="
    )
    assert "Both files have weight" in (homes.publish() and homes.warnings())
