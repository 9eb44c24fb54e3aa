"""Who is in a survey, weights from nothing, controls in other forms, and tables of other shapes."""

import numpy as np
import pandas as pd
import pytest

from tests.projects import UNROUNDED, WEIGHTED, crossfoot

NEWS = '{ type = "multiple", separator = ";", levels = { 1 = "Paper", 2 = "Radio", 3 = "Online" } }'
PEOPLE = "id,g,sex 1,a,F 2,a,M 3,b,F 4,b,M 5,b,M"
SAMPLE = '[design]\ntype = "sample"\n'


def test_records_outside_where_are_never_checked(project):
    project.small(
        "id,g,wave,x 1,a,1,-5 1,a,2,3 2,b,2,4 3,b,,1", {"wave": "category", "x": '{ type = "number", min = 0 }'}
    )
    project.edit("survey.toml", 'id = "id"', 'id = "id"\nwhere = "wave = \'2\'"').publish()
    assert project.figures() == {"a": "1", "b": "1", "Total": "2"}
    assert project.account() == {"read": 4, "outside where": 2, "tabulated": 2}
    assert "1 record" in project.warnings()


def test_the_ineligible_pass_no_weight_on(project):
    more = WEIGHTED + "[nonresponse]\nresponded = \"s = 'done'\"\neligible = \"s <> 'closed'\""
    project.small("id,g,s,w 1,a,done,10 2,b,done,10 3,a,refused,20 4,a,closed,70", {"s": "category"}, more).publish()
    assert project.figures() == {"a": "20", "b": "20", "Total": "40"}
    assert project.account() == {"read": 4, "ineligible": 1, "nonrespondent": 1, "tabulated": 2}


def test_an_invalid_value_can_be_taken_as_missing(project):
    age = '{ type = "integer", max = 110, invalid = "missing" }'
    project.small("id,g,x 1,a,20 2,a,999 3,a,old 4,a,40", {"x": age}, statistics=["mean(x)"]).publish()
    assert project.figures(statistic="mean(x)")["Total"] == "30"
    assert "2 " in project.warnings()
    assert "999" not in project.warnings()


def test_a_sample_without_weights_has_the_textbook_standard_error(project):
    x = np.random.default_rng(1).normal(size=50).round(3)
    census = pd.DataFrame({"id": range(50), "g": "a", "x": x})
    project.small(census, {"x": "number"}, SAMPLE + "scale_to = 5000", statistics=["count", "mean(x)"]).publish()
    assert project.figures()["Total"] == "5000"
    assert float(project.figures("se", "mean(x)")["Total"]) == pytest.approx(x.std(ddof=1) / 50**0.5)


@pytest.mark.parametrize(
    ("controls", "keys"),
    [
        ("g,sex,total a,F,100 a,M,200 b,F,300 b,M,400", '"controls.csv"'),
        ("g,sex,total a,F,.1 a,M,.2 b,F,.3 b,M,.4", '"controls.csv"\npopulation = 1000'),
        ("g,F,M,Total a,100,200,300 b,300,,700", '{ path = "controls.csv", across = "sex" }'),
        ("g,F,M a,10%,20% b,30%,40%", '{ path = "controls.csv", across = "sex" }\npopulation = 1000'),
    ],
)
def test_every_form_of_controls_gives_the_same_weights(project, controls, keys):
    project.small(PEOPLE, {"sex": "category"}, SAMPLE, controls=controls)
    project.edit("survey.toml", '"controls.csv"', keys).publish()
    assert project.read("internal/weights.parquet")["integer_weight"].tolist() == [100, 200, 300, 200, 200]


def test_shares_that_leave_out_a_level_are_refused(project):
    project.small(PEOPLE, {"sex": "category"}, SAMPLE, controls="g,total a,30 b,50").extend("population = 1000")
    assert "add up to 80" in " ".join(project.refusal(3).split())


def test_a_printed_file_of_shares_across_can_be_filled_in_and_run(project):
    project.small(PEOPLE, {"sex": "category"}, SAMPLE)
    printed = crossfoot("controls", project.spec, "--by", "g,sex", "--across", "sex", "--shares").stdout
    rows = pd.read_csv(project.write("controls.csv", printed).folder / "controls.csv")
    assert rows["current"].tolist() == [40, 60]
    project.write("controls.csv", rows.assign(F=[10, 30], M=[20, 40]))
    project.extend('[calibration]\ncontrols = { path = "controls.csv", across = "sex" }\npopulation = 1000').publish()
    assert project.figures() == {"a": "300", "b": "700", "Total": "1000"}


def test_an_overall_table_has_the_figures_of_a_total_row(farms):
    farms.extend(
        '[[tables]]\nname = "all"\nby = []\nstatistics = ["total(acres)", "mean(acres)"]\n[disclosure]'
    ).publish()
    overall = farms.read("public/tables/all.csv").set_index("statistic")
    totals = farms.table("land", "public").loc[("Total",) * 3].loc[overall.index]
    assert overall[["estimate", "se"]].to_numpy(float) == pytest.approx(totals[["estimate", "se"]].to_numpy(float))


def test_excluded_records_leave_the_shares_and_are_counted_in_the_note(project):
    project.small("id,g 1,a 2,a 3,a 4,b 5, 6,", {}, 'missing = "exclude"', statistics=["share"]).publish()
    assert project.figures(statistic="share") == {"a": "0.75", "b": "0.25", "Total": "1"}
    assert "2 records" in (project.releases[-1] / "public/index.html").read_text()


@pytest.fixture
def answers():
    generator = np.random.default_rng(2)
    chosen = generator.random((120, 3)) < [0.6, 0.4, 0.5]
    texts = [";".join(generator.permutation(np.flatnonzero(row) + 1).astype(str)) for row in chosen]
    columns = {"g": texts, "x": generator.integers(1, 99, 120), "w": generator.integers(5, 9, 120)}
    return pd.DataFrame({"id": range(120), **columns})


def test_each_level_of_a_select_all_answer_is_a_table_with_that_filter(project, answers):
    statistics = ["count", "total(x)", "median(x)"]
    filtered = f'[[tables]]\nname = "radio"\nby = []\nwhere = "contains(g, \'2\')"\nstatistics = {statistics}\n'
    project.small(
        answers, {"g": NEWS, "x": "integer"}, filtered + WEIGHTED + UNROUNDED, statistics=[*statistics, "share"]
    )
    project.publish()
    radio, main = project.read("internal/tables/radio.csv").set_index("statistic"), project.table("main")
    for column in ("estimate", "se"):
        assert main.loc["Radio"].loc[statistics, column].astype(float).tolist() == pytest.approx(
            radio[column].astype(float)
        )
    assert int(project.figures()["Total"]) == answers["w"].sum()
    share = answers["w"][answers["g"].str.contains("2")].sum() / answers["w"].sum()
    assert float(project.figures(statistic="share")["Radio"]) == pytest.approx(share)
    assert "add up" in (project.releases[-1] / "public/index.html").read_text()


def test_the_few_who_did_not_choose_a_level_are_protected(project):
    census = pd.DataFrame({"id": range(20), "g": ["2"] + ["1;2"] * 9 + ["1;3"] * 10})
    project.small(census, {"g": NEWS}, "[disclosure]").publish()
    public = project.table("main", "public").xs("count", level="statistic")["estimate"]
    assert "" in (public["Paper"], public["Total"])
    assert public["Radio"] == "10"


def test_an_unknown_answer_among_several_is_a_problem(project):
    project.small("id,g 1,1;2 2,1;7", {"g": NEWS}).refusal(3)
    assert project.problems()["id"].tolist() == ["2"]


@pytest.mark.parametrize("test", ["string_split(g, ';'), 'Radio'", "string_split(g, ','), '2'"])
def test_a_search_that_could_not_find_its_answer_is_refused(project, test):
    derived = f'{{ type = "boolean", expression = "list_contains({test})" }}'
    assert "holds the codes" in project.small("id,g 1,1;2", {"g": NEWS, "r": derived}).refusal(2)


@pytest.mark.parametrize("other", ['[[tables]]\nname = "both"\nby = ["g", "b"]', ""])
def test_a_booleans_mean_does_not_give_back_a_lone_no(project, other):
    census = pd.DataFrame({"id": range(60), "g": list("abc") * 20, "b": [0] + [1] * 29 + [1, 0, 0, 1, 1, 1] * 5})
    project.small(census, {"b": "boolean"}, f"{other}\n[disclosure]", statistics=["count", "mean(b)"]).publish()
    means = project.table("main", "public").xs("mean(b)", level="statistic")["estimate"]
    assert means["a"] == ""
    assert (means == "").sum() > 1


def test_rounded_shares_may_come_with_their_totals(project):
    controls = "g,F,M,Total a,14,15,29 b,36,36,72 Total,50,51,100"
    project.small(PEOPLE, {"sex": "category"}, SAMPLE, controls=controls)
    project.edit(
        "survey.toml", '"controls.csv"', '{ path = "controls.csv", across = "sex" }\npopulation = 1010'
    ).publish()
    assert project.figures() == {"a": "290", "b": "720", "Total": "1010"}


def test_a_subgroup_picked_by_the_censuss_where_is_warned_of(project):
    project.small("id,g,w 1,a,5 2,a,6 3,b,7", {}, WEIGHTED).edit(
        "survey.toml", "[variables]", "where = \"g = 'a'\"\n[variables]"
    )
    assert "too small" in (project.publish() and project.warnings())
