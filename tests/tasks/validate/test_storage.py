"""However the records are stored and ordered, they mean what their text says."""

import duckdb
import pandas as pd
import pytest

from tests.projects import crossfoot, data_files, fresh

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
