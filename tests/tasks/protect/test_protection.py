import re
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from crossfoot.tasks.protect import patterns
from crossfoot.tasks.protect import work as protect
from tests.projects import WEIGHTED

SPEC = """
name = "secrets"
seed = 918273645
[census]
path = "census.csv"
id = "id"
[variables]
region = { type = "category" }
county = { type = "category", within = "region" }
kind = { type = "category" }
sales = { type = "integer" }
costs = { type = "integer" }
[disclosure]
p_percent = 10
[[tables]]
name = "main"
by = ["county", "kind"]
statistics = ["count", "share", "total(sales)", "median(sales)"]
[[tables]]
name = "regions"
by = ["region", "kind"]
statistics = ["count", "total(sales)"]
[[tables]]
name = "implied"
by = ["county", "kind"]
statistics = ["mean(costs)", "ratio(sales, costs)"]
"""
LONE = ("a", "mine")


@pytest.fixture
def secrets(project):
    """One mine in county a, and one firm that is nearly all of the shops in county d."""
    sizes = {(county, kind): 12 + 25 * (kind == "farm") for county in "abcd" for kind in ("farm", "mine", "shop")} | {
        LONE: 1
    }
    rows = [(county, kind) for (county, kind), size in sizes.items() for _ in range(size)]
    generator = np.random.default_rng(0)
    census = pd.DataFrame(rows, columns=["county", "kind"]).assign(
        sales=generator.integers(10**6, 9 * 10**6, len(rows)), costs=generator.integers(10**5, 9 * 10**5, len(rows))
    )
    census.loc[len(rows) - 1, "sales"] = 7_654_321_987
    census = census.assign(
        id=[f"FIRM{number:05d}" for number in range(len(rows))],
        region=np.where(census["county"] < "c", "North", "South"),
    )
    return project.write("census.csv", census).write("survey.toml", SPEC)


def hidden(project, table, statistic):
    cells = project.table(table, "public").xs(statistic, level="statistic")
    assert (cells[cells["flag"] == "suppressed"].drop(columns="flag") == "").all(axis=None)
    return set(cells.index[cells["flag"] == "suppressed"])


def test_whatever_would_reveal_a_hidden_cell_is_hidden_with_it(secrets):
    secrets.publish()
    counts, totals = hidden(secrets, "main", "count"), hidden(secrets, "main", "total(sales)")
    assert LONE in counts
    assert len(counts) == 4
    assert {county for county, _ in counts} == {"a", "b"}  # or the table of regions would give it away
    assert ("d", "shop") in totals - counts
    assert hidden(secrets, "main", "share") == counts
    assert hidden(secrets, "implied", "mean(costs)") >= counts
    assert hidden(secrets, "implied", "ratio(sales, costs)") >= totals
    inside = secrets.table("main").xs("median(sales)", level="statistic")
    assert hidden(secrets, "main", "median(sales)") == set(inside.index[inside["n"].astype(int) < 30]) | totals | counts


def test_no_hidden_value_id_or_seed_is_in_any_public_file(secrets):
    public = secrets.publish() / "public"
    with zipfile.ZipFile(public / "tables.xlsx") as book:
        texts = [book.read(name).decode() for name in book.namelist()]
    texts += [path.read_text() for path in public.rglob("*") if path.suffix in (".csv", ".html")]
    assert sorted(path.name for path in public.rglob("*.*")) == [
        "implied.csv",
        "index.html",
        "main.csv",
        "regions.csv",
        "tables.xlsx",
    ]
    everything = "\n".join(texts).replace(",", "")
    shown = {figure for name in ("main", "regions", "implied") for figure in secrets.table(name, "public")["estimate"]}
    figures = [
        figure
        for name in ("main", "regions", "implied")
        for figure in secrets.table(name)["estimate"]
        if len(figure) > 5
    ]
    assert any(figure in everything for figure in figures)
    secret = {figure[:10] for figure in figures if figure not in shown}
    assert len(secret) > 20
    assert not [text for text in (*secret, "FIRM0", "918273645", "7654321987") if text in everything]


@pytest.mark.parametrize(
    "fault",
    [
        lambda system, pattern: replace(pattern, hidden=system.sensitive & system.published),
        lambda _, pattern: replace(pattern, witnesses=pattern.witnesses[:1]),
        lambda _, pattern: replace(pattern, witnesses=abs(pattern.witnesses)),
        lambda system, pattern: replace(pattern, hidden=system.sensitive, given_away=system.sensitive),
    ],
    ids=["no cover", "no proof", "a false proof", "a false excuse"],
)
def test_the_audit_blocks_a_pattern_that_does_not_protect(secrets, monkeypatch, fault):
    suppress = patterns.suppress
    monkeypatch.setattr(patterns, "suppress", lambda system, *rest: fault(system, suppress(system, *rest)))
    assert re.search("narrowed down|keeps every sum", secrets.refusal(5))


def test_the_audit_notices_a_mean_that_gives_away_a_total(secrets, monkeypatch):
    figures_of = protect.figures_of

    def careless(editor, one, cells, solved):
        found = figures_of(editor, one, cells, solved)
        found.reasons[(cells["statistic"].str.startswith("mean") & (cells["n"] > 2)).to_numpy()] = 0
        return found

    monkeypatch.setattr(protect, "figures_of", careless)
    assert "implied: mean(costs) at county = a, kind = mine" in secrets.refusal(5)


def test_small_cells_draw_a_warning_without_disclosure_control(secrets):
    assert "rest on one or two records" in secrets.edit("survey.toml", "[disclosure]\np_percent = 10", "").run().output


def test_the_signer_is_told_what_was_hidden_and_why(secrets):
    report = (secrets.publish() / "internal/report.html").read_text()
    reasons = secrets.read("internal/suppression.csv").set_index(["table", "cell", "statistic"])["reason"]
    assert reasons["main", "county = a, kind = mine", "count"] == "too few contributors"
    assert reasons["main", "county = d, kind = shop", "total(sales)"] == "dominated"
    assert "too few contributors" in report


def test_an_unchanged_run_publishes_nothing_even_when_every_stage_runs(secrets):
    secrets.publish()
    shutil.rmtree(secrets.folder / "warehouse")
    secrets.publish()
    assert len(secrets.releases) == 1


def test_a_corrected_amount_hides_nothing_further_and_can_stop_the_release(secrets):
    secrets.publish()
    before, sales = hidden(secrets, "main", "total(sales)"), pd.read_csv(secrets.folder / "census.csv")["sales"][0]
    secrets.correct(f"FIRM00000,sales,{sales},{sales + 12345},keyed wrongly")
    said = secrets.edit("survey.toml", "p_percent = 10", 'p_percent = 10\nrevisions = "stop"').refusal(5)
    assert "own correction" in said
    assert "12345" not in said.replace(",", "")
    secrets.edit("survey.toml", '"stop"', '"warn"').publish()
    assert "own correction" in secrets.warnings()
    assert hidden(secrets, "main", "total(sales)") == before


def test_a_dropped_record_shows_only_in_the_counts_that_no_control_holds(project):
    census = "id,g " + " ".join(f"{number},{'AB'[number % 2]}" for number in range(20))
    header = "id,variable,old,new,reason,action"
    project.small(census, {}, '[disclosure]\nrevisions = "stop"', controls="g,total A,30 B,20").publish()
    project.correct("1,,,,duplicate,drop", header).publish()
    assert len(project.releases) == 2
    project.write("controls.csv", "g,total\nA,30\nB,18\n").correct("1,,,,duplicate,drop\n3,,,,duplicate,drop", header)
    assert "count in 2 cells of main" in project.refusal(5)


@pytest.mark.every_case
@pytest.mark.parametrize(
    "corrections", ["1,x,10,15,keyed", "1,x,10,110,keyed\n2,x,300,100,keyed"], ids=["slight", "even"]
)
def test_a_correction_that_hardly_moves_a_free_total_is_still_revealing(project, corrections):
    census = "id,g,x,w 1,A,10,2 2,A,300,1 " + " ".join(f"{number},A,{10**12},1" for number in range(3, 9))
    more = f'{WEIGHTED}[disclosure]\nrevisions = "stop"'
    project.small(census, {"x": "integer"}, more, statistics=["total(x)"]).publish()
    assert "own correction" in project.correct(corrections).refusal(5)


def test_a_correction_that_costs_the_overall_figure_says_so(project):
    sizes = {"A,p": 20, "A,q": 1, "A,r": 20, "B,p": 20, "B,q": 20, "B,r": 20, "C,p": 20, "C,q": 20, "C,r": 3}
    cells = [cell for cell, size in sizes.items() for _ in range(size)]
    census = "id,g,h,x " + " ".join(f"{number},{cell},{100 + number % 2}" for number, cell in enumerate(cells))
    project.small(census, {"h": "category", "x": "integer"}, "[disclosure]\n", statistics=["total(x)", "mean(x)"])
    project.edit("survey.toml", '["g"]', '["g", "h"]').publish()
    assert project.table("main", "public").loc[("Total", "Total", "total(x)"), "flag"] == ""
    project.edit("census.csv", "143,C,r,101\n", "").publish()
    assert project.table("main", "public").loc[("Total", "Total", "total(x)"), "flag"] == "suppressed"
    assert "Even the overall figure is hidden for total(x) in main, mean(x) in main" in project.warnings()


def test_a_correction_that_costs_a_filtered_table_its_overall_figure_says_so(project):
    sizes = {"A,p": 20, "A,q": 20, "B,p": 6, "B,q": 1}
    census = "id,g,h " + " ".join(f"{cell[0]}{cell[2]}{k},{cell}" for cell, size in sizes.items() for k in range(size))
    more = "[[tables]]\nname = 'part'\nby = ['h']\nwhere = \"g = 'B'\"\n[disclosure]\n"
    project.small(census, {"h": "category"}, more).edit("survey.toml", '["g"]', '["g", "h"]').publish()
    assert project.table("part", "public").loc[("Total", "count"), "flag"] == ""
    project.correct("Bq0,g,B,A,recount").publish()
    assert project.table("part", "public").loc[("Total", "count"), "flag"] == "suppressed"
    assert "Even the overall figure is hidden for count in part" in project.warnings()


def test_a_revision_in_an_overall_table_names_no_cell(project):
    more = '[disclosure]\nrevisions = "stop"'
    project.small("id,g,x 1,A,5 2,A,6 3,A,7", {"x": "integer"}, more, statistics=["total(x)"])
    project.edit("survey.toml", '["g"]', "[]").publish()
    assert "total(x) in 1 cell of main\n" in project.correct("1,x,5,9,recount").refusal(5)


def test_the_same_cells_under_new_labels_give_nothing_more_away(project):
    census = "id,g,h,x 1,A,p,5 2,A,p,6 3,A,q,7 " + " ".join(
        f"{k},{'BC'[k % 2]},{'pq'[k % 4 // 2]},{k}" for k in range(4, 20)
    )
    other = '[[tables]]\nname = "other"\nby = ["h"]\nstatistics = ["total(x)"]\n[disclosure]'
    project.small(census, {"h": "category", "x": "integer"}, other, statistics=["total(x)"]).publish()
    project.edit("survey.toml", '"category" }', '"category", levels = { A = "a", B = "b", C = "c" } }').publish()
    assert "No hiding" not in project.warnings()


def test_a_release_whose_record_of_its_cells_is_damaged_stops_the_next(secrets):
    (secrets.publish() / "internal/protection.parquet").unlink()
    assert "Restore it" in secrets.edit("survey.toml", "p_percent = 10", "p_percent = 15").refusal(5)


def test_records_of_one_owner_count_once(secrets):
    secrets.edit("survey.toml", "p_percent = 10", 'contributor = "county"').publish()
    assert set(
        secrets.table("regions", "public")
        .xs("count", level="statistic")
        .query("estimate != ''")
        .index.get_level_values(0)
    ) == {"Total"}


def small_release(project, census, tables, more=""):
    variables = {"region": "category", "kind": "category", "a": "number", "b": "number"}
    declared = "".join(f'{name} = {{ type = "{kind}" }}\n' for name, kind in variables.items() if name in census)
    declared += 'county = { type = "category", within = "region" }\n' * ("county" in census)
    listed = "".join(
        f'[[tables]]\nname = "t{number}"\nby = {by}\nstatistics = {statistics}\n'
        for number, (by, statistics) in enumerate(tables)
    )
    project.write(
        "survey.toml",
        'name = "small"\ncensus.path = '
        f'"census.csv"\n[variables]\n{declared}{more}\n[disclosure]\np_percent = 10\n{listed}',
    )
    project.write("census.csv", census).publish()


def repeated(columns, *rows):
    return pd.DataFrame([row[:-1] for row in rows for _ in range(row[-1])], columns=columns)


def test_records_without_a_county_do_not_unlink_counties_from_regions(project):
    rows = [
        ("N", "n1", 1),
        ("N", "n2", 20),
        ("N", "n3", 30),
        ("W", "w1", 2),
        ("W", "w2", 25),
        ("S", "s1", 9),
        ("S", None, 6),
    ]
    small_release(project, repeated(["region", "county"], *rows), [(["region"], ["count"]), (["county"], ["count"])])
    assert hidden(project, "t1", "count") == {"n1", "n2", "w1", "w2"}


def test_a_mean_is_hidden_where_another_table_hides_its_count(project):
    census = repeated(
        ["region", "kind", "a"],
        ("E", "x", 5, 1),
        ("E", "y", 5, 7),
        ("E", "z", 5, 9),
        ("F", "x", 5, 8),
        ("F", "y", 5, 8),
        ("F", "z", 5, 9),
        ("F", "z", None, 1),
    )
    small_release(project, census, [(["region", "kind"], ["count"]), (["region", "kind"], ["total(a)", "mean(a)"])])
    assert hidden(project, "t1", "mean(a)") >= hidden(project, "t0", "count") > {("E", "x")}


def test_a_ratio_does_not_give_away_the_one_record_that_it_leaves_out(project):
    census = repeated(["kind", "a", "b"], ("x", 10, 3, 19), ("x", 195, None, 1), ("y", 10, 4, 20))
    small_release(project, census, [(["kind"], ["total(a)", "total(b)", "ratio(b, a)"])])
    assert (hidden(project, "t0", "total(a)"), hidden(project, "t0", "ratio(b, a)")) == (set(), {"x", "Total"})


def test_totals_that_an_expression_ties_are_hidden_together(project):
    census = repeated(["kind", "a", "b"], ("x", 9000, 5, 1), ("x", 10, 5, 5), ("y", 300, 100, 9), ("z", 400, 100, 9))
    small_release(
        project,
        census,
        [(["kind"], ["total(a)", "total(b)", "total(rest)"])],
        'rest = { type = "number", expression = "a - b" }',
    )
    assert (
        hidden(project, "t0", "total(a)")
        == hidden(project, "t0", "total(b)")
        == hidden(project, "t0", "total(rest)")
        > {"x"}
    )


def test_two_lone_respondents_do_not_cover_each_other(project):
    small_release(
        project,
        repeated(["kind", "a"], ("w", 731, 1), ("x", 412, 1), ("y", 50, 9), ("z", 60, 9)),
        [(["kind"], ["total(a)"])],
    )
    assert hidden(project, "t0", "total(a)") == {"w", "x", "y"}


def test_a_margin_need_not_be_kept_from_the_respondent_who_dominates_it(project):
    rows = [("A", "a", 210), ("A", "a", 5361), ("A", "b", 82100)]
    rows += [(g, h, 100 + k) for g in "BC" for h in "ab" for k in range(6)]
    census = pd.DataFrame(rows, columns=list("ghx")).rename_axis("id").reset_index()
    variables = {"h": "category", "x": '{ type = "integer", min = 0 }'}
    project.small(census, variables, "[disclosure]\np_percent = 10", statistics=["total(x)"])
    project.edit("survey.toml", 'by = ["g"]', 'by = ["g", "h"]').publish()
    assert "No hiding" not in project.warnings()
    assert set(project.table("main", "public").loc["A", "flag"]) == {"suppressed"}


def test_a_mean_that_one_missing_value_hides_altogether_is_explained(project):
    census = pd.DataFrame({"id": range(60), "g": ["A", "B"] * 30, "y": [None, *range(100, 159)]})
    project.small(census, {"y": "number"}, "[disclosure]", statistics=["count", "total(y)", "mean(y)"]).publish()
    assert "Total" in hidden(project, "main", "mean(y)")
    assert "the few records that lack y" in project.warnings()
    project.extend('[[imputation]]\nvariables = "y"\nclasses = "g"\n').publish("--out", project.folder / "filled")
    assert "suppressed" not in (project.folder / "filled/releases/0001/public/tables/main.csv").read_text()


@pytest.mark.parametrize(
    ("weights", "stopped"),
    [
        ((10, 20), {("rare", "count"): "0", ("rare", "total(f)"): "0"}),
        ((2, 40), {("rare", "share"): "0", ("usual", "share"): "1"}),
    ],
)
def test_an_interval_from_a_coarse_standard_error_holds_only_possible_values(project, weights, stopped):
    strata = {"A": (weights[0], 148, 4), "B": (12, 128, 2), "C": (8, 61, 1), "D": (weights[1], 31, 1), "E": (5, 18, 0)}
    rows = [(g, w, h) for g, (w, usual, rare) in strata.items() for h in ["usual"] * usual + ["rare"] * rare]
    census = pd.DataFrame(rows, columns=["g", "w", "h"]).assign(id=range(len(rows)), f="yes")
    more = f'{WEIGHTED}strata = "g"\n[disclosure]'
    project.small(census, {"h": "category", "f": "boolean"}, more, statistics=["count", "share", "total(f)"])
    project.edit("survey.toml", '["g"]', '["g", "h"]').publish()
    cells = project.table("main", "public").loc["Total"]
    coarse = cells[cells["flag"].str.contains("coarse_se")]
    ends = coarse[["ci_low", "ci_high"]].stack().droplevel(-1)
    assert ends[ends.isin(["0", "1"])].to_dict() == stopped


def test_a_level_that_an_unprotected_release_showed_is_not_hidden_under_its_new_label(project):
    census = repeated(["g"], ("E", 9), ("H", 8), ("M", 7)).reset_index(names="id")
    project.small(census, {}).publish()
    labelled = '{ type = "category", levels = { E = "Early", H = "High", M = "Middle" } }'
    project.small(census, {"g": labelled}, "[disclosure]").publish()
    assert hidden(project, "main", "count") == set()
