"""No record stops counting without a word."""

import numpy as np
import pandas as pd
import pytest

from crossfoot import MethodError, methods
from tests.projects import UNROUNDED, WEIGHTED

TEN = "id,sex,g,w 1,F,Y,10 2,F,Y,10 3,F,O,10 4,F,O,10 5,M,Y,10 6,M,Y,10 7,M,O,10 8,M,O,10 9,{0},Y,10 10,{0},O,10"
MARGINS = "sex,g,total F,,52 M,,48 ,Y,46 ,O,54"
SEX = {"sex": "category"}


@pytest.mark.parametrize("design", [WEIGHTED, WEIGHTED + 'type = "census"'])
@pytest.mark.parametrize("method", ["", 'method = "linear"', 'method = "logit"\nfactor_bounds = [0, 9]'])
@pytest.mark.parametrize("women", ["52", "51.99", "53"])
def test_records_without_room_are_refused(project, design, method, women):
    project.small(TEN.format(""), SEX, design, controls=MARGINS.replace("52", women)).extend(method)
    assert "no control has sex = Missing (2 records)" in project.refusal(4)


def test_one_region_may_lack_room_where_the_whole_has_some(project):
    census = "id,sex,g,w 1,F,A,10 2,M,A,10 3,,A,10 4,F,B,10 5,M,B,10 6,,B,10"
    project.small(census, SEX, WEIGHTED, controls="g,sex,total A,F,15 A,M,15 B,F,11 B,M,11 A,,30 B,,33")
    assert "no weight for 1 record" in project.refusal(4)


def test_an_empty_cell_that_starves_its_opposite_is_refused():
    records = pd.DataFrame({"a": list("xxyyyy"), "b": list("ppppqq")})
    table = pd.DataFrame({"a": ["x", "y", None, None], "b": [None, None, "p", "q"], "total": 30})
    with pytest.raises(MethodError, match=r"a = y, b = p \(2 records\)"):
        methods.calibrate(np.full(6, 10), methods.build_controls(records, table))


def test_a_lower_bound_of_zero_that_the_user_chose_is_only_a_warning(project):
    project.small(
        "id,g,x,w 1,A,1,10 2,A,2,10 3,A,3,10 4,A,9,10",
        {"x": "number"},
        WEIGHTED + UNROUNDED,
        controls="variable,total ,40 x,70",
    )
    project.extend('method = "linear"\nfactor_bounds = [0, 9]').publish()
    assert "1 record little or no weight" in project.warnings()
    assert project.account() == {"read": 4, "calibrated to 0": 1, "tabulated": 3}


def test_a_control_of_zero_says_so_and_leaves_the_others_exact(project):
    project.small(TEN.format("X"), SEX, WEIGHTED, controls=MARGINS + " X,,0").publish()
    assert project.figures() == {"Y": "46", "O": "54", "Total": "100"}
    assert set(project.figures("var_sampling").values()) == {"0"}
    assert set(project.figures("flag").values()) == {""}
    assert (project.account(), project.warnings()) == ({"read": 10, "calibrated to 0": 2, "tabulated": 8}, "")


def test_a_level_without_a_control_draws_a_warning(project):
    census = pd.DataFrame({"id": range(9), "g": np.repeat(["Hill", "Vale", "Moor"], 3), "w": 10})
    project.small(census, {}, WEIGHTED, controls="g,total Hill,40 Vale,36").publish()
    assert "no control for g = Moor (3 records)" in project.warnings()
    assert project.figures()["Total"] == "106"


def test_margins_that_divide_the_records_between_them_lack_nothing(project):
    project.small(TEN.format("F"), SEX, WEIGHTED, controls="g,sex,total Y,F,33 Y,M,22 O,,55").publish()
    assert project.warnings() == ""


@pytest.mark.parametrize(
    "controls", [MARGINS, "sex,g,total F,,.52 M,,.481", "sex,total F,0.52", "g,sex,total Y,F,40 Y,M,60 O,F,55 O,M,44.9"]
)
def test_shares_are_recognised(project, controls):
    census = pd.DataFrame({"id": range(400), "sex": list("FM") * 200, "g": list("YYOO") * 100, "w": 50})
    assert "look like shares" in project.small(census, SEX, controls=controls).refusal(4)
    assert "look like shares" in project.small(census, SEX, WEIGHTED, controls=controls).refusal(4)
    project.small(census, SEX, WEIGHTED + UNROUNDED, controls=controls).publish()
    assert "look like shares" in project.warnings()


@pytest.mark.parametrize(("status", "is_slip"), [("compelte", True), ("incomplete", False), ("refused", False)])
def test_a_rare_status_that_looks_misspelt_draws_a_warning(project, status, is_slip):
    census = pd.DataFrame({"id": range(9), "g": "A", "status": ["complete"] * 8 + [status]})
    project.small(census, {"status": "category"}, "[nonresponse]\nresponded = \"status = 'complete'\"").publish()
    assert ("misspelling of 'complete'" in project.warnings()) == is_slip
    assert project.account() == {"read": 9, "nonrespondent": 1, "tabulated": 8}


def test_each_lost_record_is_booked_once_and_shown(project):
    census = "id,g,w,ok 1,A,5,1 2,A,5,1 3,A,0,1 4,A,0,0 5,A,5,0 6,A,5,1 7,A,0.000001,1"
    project.small(census, {"ok": "integer"}, WEIGHTED + '[nonresponse]\nresponded = "ok = 1"').correct(
        "6,drop", "id,action"
    )
    output = project.run().output
    steps = {"dropped by a correction": 1, "nonrespondent": 2, "base weight 0": 1, "rounded to 0": 1, "tabulated": 2}
    assert project.account() == {"read": 7, **steps}
    report = (project.releases[-1] / "internal/report.html").read_text()
    assert all(step.capitalize() in output and step.capitalize() in report for step in steps)
    assert "Ineligible" not in output + report
    assert 'class="verdict warned"' in report
