"""The spec's checks and its own expectations."""

import json
import os

import pytest

from tests.projects import WEIGHTED, crossfoot


def own(
    on="tables/main", kind="expect_column_values_to_be_between", kwargs='column = "estimate", max_value = 100', more=""
):
    return f'[[expectations]]\nname = "plausible"\non = "{on}"\ntype = "{kind}"\nkwargs = {{ {kwargs} }}\n{more}'


def census(count):
    return "id,g,w " + " ".join(f"{k},{'AB'[k % 2]},8675309" for k in range(count))


def test_lost_records_and_controls_draw_a_warning_or_stop_the_run(project):
    project.small(census(100), {}, controls="g,total A,60 B,70 ,130").publish()
    project.small(census(80), {}, controls="g,total A,60 B,70").publish()
    for words in ("there are 80, and release 1 had 100", "no control has been lost", "max_record_change"):
        assert words in project.warnings()
    project.extend("[checks]\nmax_record_change = 0.02")
    project.correct("1,drop\n2,drop\n3,drop", "id,action").publish()
    assert project.warnings() == ""
    assert "there are 90, and release 3 had 80" in project.write("census.csv", census(90).replace(" ", "\n")).refusal(5)


@pytest.mark.parametrize(
    ("tight", "loose", "words"),
    [
        ("records = [200, 300]", "records = [100, 300]", "there are 100"),
        ("max_adjustment = 0.39", "max_adjustment = 0.4", "controls.csv row 3 moves by +40.0%"),
        ("max_revision = 0.08", "max_revision = 0.09", "main: count moves by +8.3%"),
    ],
)
def test_each_check_stops_the_run_at_its_limit(project, tight, loose, words):
    project.small(census(100), {}, controls="g,total A,60 B,60").publish()
    project.edit("controls.csv", "B,60", "B,70").extend(f"[checks]\n{tight}")
    assert words in project.refusal(5)
    assert project.edit("survey.toml", tight, loose).publish().name == "0002"


def test_max_revision_sees_through_a_new_spelling_and_names_what_it_cannot_compare(project):
    def survey(amount, statistic, where):
        more = f'where = "{where}"\n[checks]\nmax_revision = 0.1'
        return project.small(f"id,g,x 1,A,{amount} 2,B,5", {"x": "integer"}, more, statistics=[statistic])

    survey(5, "total(x)", "x > 0 and x < 99").publish()
    assert "main: total( x ) moves by +50.0%" in survey(10, "total( x )", "(x>0) AND x<99").refusal(5)
    survey(10, "total(x)", "x > 1").publish()
    for words in ("has an earlier one for max_revision", "main: total(x)"):
        assert words in project.warnings()


def test_max_revision_stops_a_total_that_was_zero(project):
    project.small("id,g,x 1,A,0", {"x": "integer"}, "[checks]\nmax_revision = 9", statistics=["total(x)"]).publish()
    assert "main: total(x) moves from 0" in project.write("census.csv", "id,g,x\n1,A,1\n").refusal(5)


def test_max_revision_stops_a_mean_that_has_lost_all_its_values(project):
    project.small(
        "id,g,x 1,A,5 2,B,6", {"x": "integer"}, "[checks]\nmax_revision = 9", statistics=["mean(x)"]
    ).publish()
    assert "main: mean(x) has no figure any more" in project.write("census.csv", "id,g,x\n1,A,\n2,B,\n").refusal(5)


def test_a_run_waits_until_the_ready_file_is_there_and_newest(project):
    project.small(census(9), {}, '[checks]\nready = "done"')
    assert "done is not there" in project.run().output
    os.utime(project.write("done", "").folder / "done", (0, 0))
    assert "done is older than census.csv" in crossfoot("plan", project.spec).output
    assert project.publish() is None
    assert project.write("done", "").publish()


def test_an_expectation_stops_the_run_and_keeps_its_values_to_itself(project):
    output = project.small(
        census(9), {}, WEIGHTED + own("weights", kwargs='column = "base_weight", max_value = 9')
    ).refusal(5)
    assert "in 9 of 9 cases: plausible" in output
    assert "8675309" not in output
    kept = project.folder / "failed_expectations.json"
    assert ("8675309" in kept.read_text(), kept.stat().st_mode & 0o077) == (True, 0)
    project.extend('severity = "warning"').publish()
    assert ("plausible" in project.warnings(), "8675309" in project.warnings(), kept.exists()) == (True, False, False)
    suites = json.loads((project.releases[0] / "internal/expectations.json").read_text())["suites"]
    assert {suite["name"] for suite in suites if not suite["success"]} == {"plausible"}
    assert {"margins", "cells", "weights"} < {suite["name"] for suite in suites}


def test_expectations_are_tried_out_again_only_when_the_spec_has_changed(project, monkeypatch):
    project.small(census(9), {}, own()).publish()
    tried = []
    monkeypatch.setattr("crossfoot.tasks.audit.own_expectations.refuse_unworkable", tried.append)
    project.publish()
    assert not tried
    project.extend('severity = "warning"').publish("--until", "audit")
    assert len(tried) == 1


def test_an_expectation_with_nothing_to_judge_fails(project):
    assert "has rows to judge" in project.small(census(9), {}, own(more="where = \"statistic = 'cuont'\"")).refusal(5)
    assert "has values of df" in project.small(census(9), {}, own(kwargs='column = "df", max_value = 9')).refusal(5)
    assert project.small(census(9), {}, own(more="where = \"statistic = 'count' AND n > 4\"")).publish()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (own(kind="expect_column_values_to_be_betwen"), 'Did you mean "expect_column_values_to_be_between"'),
        (own(kwargs='column = "estimate", max_vlaue = 1'), 'Did you mean "max_value"'),
        (own(kwargs='column = "estimat", max_value = 1'), 'Did you mean "estimate"'),
        (own(kwargs='column = "estimate", max_value = 1, row_condition = "n > 1"'), "use where"),
        (own(kwargs="max_value = 1"), "field required"),
        (own("tables/mian"), 'Did you mean "tables/main"'),
        (own("controls"), 'no file "controls"'),
        (own(more='where = "statistics = 1"'), "not a variable"),
        (
            own(kind="expect_column_values_to_match_like_pattern", kwargs='column = "g", like_pattern = "A%"'),
            "cannot work",
        ),
    ],
)
def test_a_misspelt_expectation_is_refused_before_any_work(project, text, words):
    assert words in project.small(census(9), {}, text).refusal(2)
    assert not (project.folder / "warehouse").exists()
