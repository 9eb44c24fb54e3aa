"""The stage `impute`, from files to a release, beside the other stages."""

import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

from crossfoot.schemas.spec import load_spec
from tests.projects import ROOT, data_files, fresh

WORKERS = '[[imputation]]\nvariables = ["workers"]\nclasses = ["region", "tenure"]\nmatch = ["acres"]\n'
KEPT = "[release]\nrecords = true\n"


def changes(project):
    return project.read("internal/imputations.csv")


@pytest.fixture
def gaps(farms):
    census = pd.read_csv(farms.folder / "census.csv", dtype=str)
    census.loc[1::5, "workers"] = None
    return farms.write("census.csv", census).extend(WORKERS)


def sums(project, census, more="", check="a + b = c"):
    rule = f'[[rules]]\nname = "sum"\ncheck = "{check}"\nseverity = "impute"\n'
    rule += '[[imputation]]\nvariables = ["a", "b", "c"]\n'
    amounts = dict.fromkeys("abc", '{ type = "number", min = 0, max = 100 }')
    return project.small("id,g,a,b,c " + census, amounts, rule + more, statistics=["total(c)"])


def test_the_example_is_mended_with_the_fewest_changes_and_passes_its_own_sql(project):
    shutil.copytree(ROOT / "examples/businesses", project.folder, dirs_exist_ok=True)
    release = project.extend(KEPT).publish()
    fewest = pd.read_csv(ROOT / "tests/reference/fewest_changes.csv").set_index("id")["min_changes"]
    changed = changes(project).query("old != ''").groupby("id").size()
    assert changed.reindex(fewest.index, fill_value=0).to_dict() == fewest.to_dict()
    records = duckdb.read_parquet(str(release / "internal/records.parquet"))
    for rule in load_spec(project.spec).rules:
        assert len(records.filter(rule.check)) == 200
    shown = (ROOT / "docs/editing.md").read_text().partition("```text\n")[2].partition("```")[0]
    assert (release / "internal/imputations.csv").read_text().startswith(shown)
    report = (release / "internal/report.html").read_text()
    assert all(words in report for words in ("How often each rule failed", "How often donors were used", "Reported"))
    assert "imputation" in (release / "public/index.html").read_text()


def test_decimals_add_up_exactly_and_a_value_past_its_limits_is_mended(project):
    sums(project, "1,x,0.1,0.2,0.3 2,x,0.7,,0.8 3,x,-4,1.25,2 4,x,1,2,300").publish()
    assert changes(project)[["id", "old", "new", "reason", "method"]].to_numpy().tolist() == [
        ["2", "", "0.1", "missing", "deduced"],
        ["3", "-4", "0.75", "outside its limits", "deduced"],
        ["4", "300", "3", "outside its limits", "deduced"],
    ]
    assert project.figures("se", "total(c)")["Total"] == "0"


def test_a_correction_wins_and_a_record_that_cannot_be_mended_is_a_problem(project):
    sums(project, "1,x,1,2,3 2,x,41,42,7", "[editing]\nreliability = { a = 3, b = 3 }").correct(
        "2,c,7,50,asked"
    ).publish()
    assert changes(project)["variable"].tolist() in (["a"], ["b"])
    said = project.correct("2,c,7,50,asked\n2,a,41,41,asked\n2,b,42,42,asked").refusal(3)
    assert "a record that breaks sum needs more than max_changes" in said
    assert "41" not in said.replace(str(project.folder), "")
    assert project.problems()[["row", "id"]].to_numpy().tolist() == [["3", "2"]]


def test_rules_bind_through_derived_variables_and_nesting(farms):
    census = pd.read_csv(farms.folder / "census.csv", dtype=str)
    census["workers"] = np.where(census["acres"].astype(float) < 50, "1", "5")
    census.loc[1::7, "acres"], census.loc[2::7, "county"], census.loc[3, "tenure"] = None, None, "9"
    check = "(size = 'Small' AND workers = 1) OR (size = 'Large' AND workers > 1)"
    rule = f'[[rules]]\nname = "small"\ncheck = "{check}"\n'
    farms.write("census.csv", census).extend(
        f'{rule}[[imputation]]\nvariables = ["acres", "county", "tenure"]\n{KEPT}'
    ).publish()
    records = farms.read("internal/records.parquet")
    assert ((records["acres"] < 50) == (records["workers"] == 1)).all()
    assert ((records["size"] == "Small") == (records["workers"] == 1)).all()
    assert (records["county"].isin(["01", "02"]) == (records["region"] == "North")).all()
    assert set(records["tenure"]) == {"1", "2"}
    assert "acres is tabulated by region, county, but was imputed without regard to that" in farms.warnings()


def test_a_filter_and_classes_of_an_imputed_variable_have_its_variance(project):
    values = pd.Series(np.random.default_rng(0).integers(100, size=200)).mask(np.arange(200) % 4 == 0)
    more = '[[tables]]\nname = "over"\nby = ["g"]\nwhere = "y >= 50"\n[[tables]]\nname = "bands"\nby = ["band"]\n'
    variables = {"y": "integer", "band": '{ from = "y", breaks = [50] }'}
    census = pd.DataFrame({"id": range(200), "g": "x", "y": values})
    project.small(census, variables, more + '[[imputation]]\nvariables = "y"').publish()
    filtered, classed = (
        project.table("over").loc[("Total", "count")],
        project.table("bands").loc[("50 or more", "count")],
    )
    assert float(filtered["se"]) == pytest.approx(float(classed["se"]))
    assert float(filtered["se"]) == pytest.approx((2 * 50 / 4) ** 0.5, rel=0.3)
    assert project.figures("se")["Total"] == "0"


def test_a_correction_reruns_only_what_it_touches_and_equals_a_fresh_run(gaps):
    gaps.publish()
    before = changes(gaps)
    gaps.correct("F0001,workers,,7,asked").publish()
    assert {"impute", "tabulate"} <= set(gaps.ran())
    assert not {"calibrate", "round"} & set(gaps.ran())
    assert data_files(gaps.releases[-1]) == fresh(gaps)
    assert "F0001" not in set(changes(gaps)["id"])
    assert len(changes(gaps)) == len(before) - 1
    gaps.correct("F0001,workers,,7,asked\nF0000,county,01,02,moved").publish()
    assert data_files(gaps.releases[-1]) == fresh(gaps)
    gaps.edit("survey.toml", WORKERS, "").publish()
    assert data_files(gaps.releases[-1]) == fresh(gaps)


def test_the_review_list_can_be_pasted_into_the_corrections(gaps):
    gaps.edit("census.csv", "F0000,North,01,1,12.5,3", "F0000,North,01,1,12.5,50").publish()
    header, *rows = (gaps.releases[-1] / "internal/review.csv").read_text().splitlines()
    assert rows[0].startswith("F0000,workers,50,50,unusual")
    gaps.correct("\n".join(rows), header).publish()
    assert changes(gaps).empty


def test_nonrespondents_and_reinterviews_leave_imputed_values_out(gaps):
    census = pd.read_csv(gaps.folder / "census.csv", dtype=str)
    census["status"] = np.where(census.index % 4 == 3, "refused", "ok")
    second = census[["id", "workers"]].fillna("40")[census["status"] == "ok"]
    gaps.write("census.csv", census).write("second.csv", second).edit(
        "survey.toml", "[calibration]", 'status = { type = "category" }\n[calibration]'
    )
    gaps.extend(
        '[nonresponse]\nresponded = "status = \'ok\'"\n[reinterview]\npath = "second.csv"\nvariables = "workers"\n'
    ).publish()
    assert set(changes(gaps)[["id", "donor"]].stack()) <= set(second["id"])
    assert len(changes(gaps)) == (second["workers"] == "40").sum()
    measures = gaps.read("internal/reinterview.csv").iloc[0]
    assert (int(measures["pairs"]), float(measures["mean_difference"])) == ((second["workers"] != "40").sum(), 0)


@pytest.mark.parametrize("block", ['match = "x"', 'method = "mean"'])
def test_a_cell_that_is_one_respondents_value_and_its_copies_is_hidden(project, block):
    census = pd.DataFrame({"id": range(64), "g": ["a"] * 4 + list("bcd") * 20, "x": [900] * 4 + list(range(60))})
    census["y"] = [777, None, None, None, *range(500, 560)]
    more = f'[[imputation]]\nvariables = "y"\n{block}\n[disclosure]'
    project.small(census, {"x": "integer", "y": "integer"}, more, statistics=["total(y)"]).publish()
    assert project.table("main", "public").loc[("a", "total(y)"), "flag"] == "suppressed"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('[[imputation]]\nvariables = "size"', "It is derived"),
        ('[[imputation]]\nvariables = "region"', "another variable within it"),
        ('[[imputation]]\nvariables = "acers"', 'Did you mean "acres"'),
        ('[[imputation]]\nvariables = "workers"\nclasses = "acres"', "must be a category"),
        ('[[imputation]]\nvariables = "acres"\n[design]\nweight = "acres"', "decides the design"),
        ('[[rules]]\nname = "r"\ncheck = "acres > 0"\nseverity = "impute"', "could change none"),
        (WORKERS + '[[rules]]\nname = "r"\ncheck = "tenure = \'1\' OR workers IS NULL"', "lets workers be blank"),
        (WORKERS + '[[rules]]\nname = "r"\ncheck = "workers > 50"\nseverity = "impute"', "No record could meet"),
        (WORKERS + "[editing]\nreliability = { acres = 2 }", "never changes"),
        (WORKERS + '[editing]\nthousands = [{ variables = "acres" }]', "a number that is imputed"),
    ],
)
def test_a_spec_that_cannot_work_is_refused(farms, more, words):
    assert words in " ".join(farms.extend(more).refusal(2).split())


def with_three_amounts(project, rows, check, block="", more="", statistics=("count",)):
    """A survey of a, b and t, which are all imputed."""
    census = pd.DataFrame(rows, columns=["g", "size", "a", "b", "t"]).rename_axis("id").reset_index()
    more = f'[[imputation]]\nvariables = ["a", "b", "t"]\n{block}\n{more}\n'
    more += f'[[rules]]\nname = "rule"\ncheck = "{check}"\nseverity = "impute"'
    project.small(census, dict.fromkeys(["size", "a", "b", "t"], "number"), more, statistics=statistics).publish()
    return project


@pytest.mark.parametrize("check", ["round(a * b, 2) = t", "abs(a * b - t) <= 0.005"])
def test_a_rounded_product_is_worked_out(project, check):
    with_three_amounts(project, [("x", 1, 2.7, 2.56, None), *[("x", 1, 31.5, 4.64, 146.16)] * 12], check)
    assert project.read("internal/imputations.csv")[["variable", "new"]].to_numpy().tolist() == [["t", "6.91"]]


def test_a_rule_that_divides_by_zero_is_warned_of(project):
    assert (
        "nullif" in with_three_amounts(project, [("x", 1, 0, 0, 0), *[("x", 1, 6, 2, 8)] * 12], "a / b < 9").warnings()
    )


@pytest.mark.parametrize(
    ("block", "own"), [('match = "size"', [("z", 900, 7001, 1234, 8235)]), ('method = "mean"', [])]
)
def test_a_total_that_only_repeats_donors_is_hidden(project, block, own):
    rows = [(g, k, 100 + k, 200 - 2 * k, 300 - k) for g in "xy" for k in range(20)]
    rows += [*own, *[("z", 901, None, None, None)] * 3]
    with_three_amounts(project, rows, "a + b = t", block, "[disclosure]", ["total(t)"])
    assert project.table("main", "public").loc[("z", "total(t)"), "flag"] == "suppressed"


def test_a_blank_that_is_not_imputed_forces_no_change(project):
    more = '[[imputation]]\nvariables = "age"\n'
    more += '[[rules]]\nname = "adult"\ncheck = "married <= age - 16"\nseverity = "impute"'
    variables = {"age": "integer", "married": '{ type = "integer", min = 0 }'}
    project.small("id,g,age,married 1,a,6, 2,a,6, 3,a,, 4,a,6,", variables, more).publish()
    assert project.read("internal/imputations.csv")[["id", "new"]].to_numpy().tolist() == [["3", "6"]]
