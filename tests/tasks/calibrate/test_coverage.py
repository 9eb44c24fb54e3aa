import pandas as pd
import pytest

from crossfoot import methods
from tests.methods.weighting.test_uncertain_controls import DESIGN, coverage_survey

COVERAGE = '[coverage]\npath = "pes.csv"\npost_strata = "g"\nstrata = "stratum"\nclusters = "block"\nweight = "w"\n'
CENSUS = pd.DataFrame({"id": range(300), "g": list("NNS") * 100, "x": range(300)})
VARIABLES = {"g": '{ type = "category", levels = { S = "South", N = "North" } }', "x": "integer"}


def test_a_coverage_survey_gives_controls_beside_the_files(project):
    project.write("pes.csv", coverage_survey().replace({"S": "south"}))
    project.small(CENSUS, VARIABLES, COVERAGE, controls="variable,total,se x,51000,400").publish()
    expected = methods.dual_system(CENSUS, coverage_survey(), **DESIGN).table
    assert project.read("internal/coverage.csv", dtype=None)["estimate"].tolist() == pytest.approx(expected["estimate"])
    assert project.read("internal/controls.csv", dtype=None)["se"].tolist() == pytest.approx(
        [400, *expected["estimate_se"]]
    )
    variances = [float(project.figures("var_controls")[level]) for level in ("North", "South")]
    assert variances == pytest.approx(expected["estimate_se"] ** 2)
    assert "the error in the known totals" in (project.releases[0] / "public/index.html").read_text()


def test_the_coverage_surveys_problems_are_listed(project):
    frame = coverage_survey().astype(object)
    frame.loc[0, "g"], frame.loc[1, "correct"], frame.loc[2, ["p_sample", "matched"]] = "West", 2, [0, 1]
    output = project.write("pes.csv", frame).small(CENSUS, VARIABLES, COVERAGE).refusal(3)
    for words in (
        "census's levels: 1 time (pes.csv row 2)",
        "correct is not 0 or 1",
        "matched is 1 where p_sample is 0",
    ):
        assert words in output
