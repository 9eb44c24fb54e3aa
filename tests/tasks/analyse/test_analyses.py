import shutil
from itertools import combinations

import pytest

from tests.projects import ROOT, crossfoot


def example(project, name):
    shutil.copytree(
        ROOT / "examples" / name,
        project.folder,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("releases", "warehouse"),
    )
    return project


@pytest.mark.parametrize(
    ("name", "analysis", "row", "estimate"),
    [("smoking", "smoking", 1, 0.2708333), ("adaptive", "grid", 1, 40.5), ("firms", "investment", 3, -9.629285)],
)
def test_the_examples_run_without_tables(project, name, analysis, row, estimate):
    assert crossfoot("verify", example(project, name).publish()).exit_code == 0
    assert float(project.read(f"internal/analyses/{analysis}.csv")["estimate"][row]) == pytest.approx(estimate)


def test_periods_come_from_the_id_and_equal_joint_probabilities_change_nothing(project):
    example(project, "firms").publish()
    before = project.read("internal/analyses/shared-shocks.csv", dtype=None)
    project.edit("survey.toml", 'period = "year"', 'inclusion_probability = "p"\njoint_probabilities = "pairs.csv"')
    project.edit("survey.toml", "[variables]", '[variables]\np = { type = "number", expression = "0.02" }')
    project.write(
        "pairs.csv",
        "id_a,id_b,probability\n" + "".join(f"{a},{b},{90 / 500 / 499}\n" for a, b in combinations(range(1, 11), 2)),
    ).publish()
    after = project.read("internal/analyses/shared-shocks.csv", dtype=None)
    assert after[["estimate", "se"]].to_numpy() == pytest.approx(before[["estimate", "se"]].to_numpy())
    assert "lack 1 pair of units, such as 1 and 2" in project.edit("pairs.csv", "1,2,", "1,77,").refusal(3)


def test_a_design_that_the_method_does_not_cover_is_refused(project):
    example(project, "smoking").edit(
        "survey.toml", "[variables]", '[variables]\nn = { type = "integer", expression = "100" }'
    )
    project.extend('[design]\npopulation_size = "n"\n').publish()
    assert "simple random sample, but [design] has strata" in project.extend('strata = "male"\n').refusal(4)
