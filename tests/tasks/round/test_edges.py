"""Rounding and variance where the weights are whole, near 1, or fixed by a frame."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.projects import ROOT, UNROUNDED, WEIGHTED

CLASSES = '[nonresponse]\nresponded = "answered = 1"\nclasses = "g"\n'


def test_whole_weights_that_meet_a_numeric_control_stay(project):
    census, controls = "id,g,x 1,A,1 2,A,2 3,B,3 4,B,4", "g,variable,total A,,2 B,,2 ,x,10"
    project.small(census, {"x": "number"}, statistics=["total(x)"], controls=controls).publish()
    assert project.figures(statistic="total(x)") == {"A": "3", "B": "7", "Total": "10"}


@pytest.mark.parametrize("controls", [None, "total 120"])
def test_the_frames_count_of_each_class_is_kept(project, controls):
    census = pd.DataFrame({"id": range(120), "g": np.repeat(list("ABCD"), 30)})
    census["answered"] = (np.arange(120) % 30 >= np.repeat([7, 9, 11, 13], 30)) * 1
    for seed in range(3):
        project.small(census, {"answered": "integer"}, CLASSES, controls=controls)
        project.edit("survey.toml", "[census]", f"seed = {seed}\n[census]").publish()
        assert project.figures() == dict.fromkeys("ABCD", "30") | {"Total": "120"}


@pytest.mark.parametrize("greatest", [1, 40])
def test_a_tolerance_of_zero_means_exact(project, greatest):
    generator = np.random.default_rng(2)
    census = pd.DataFrame({"id": range(750), "g": generator.integers(1, 5, 750), "w": generator.uniform(20, 50, 750)})
    census["x"] = generator.integers(0, greatest + 1, 750)
    totals = (census["x"] * census["w"] * 1.03).groupby(census["g"].astype(str)).sum().astype(int).astype(str)
    controls = "g,variable,total,tolerance ,,27000, " + " ".join(f"{g},x,{total},0" for g, total in totals.items())
    project.small(census, {"x": "integer"}, WEIGHTED, statistics=["total(x)"], controls=controls).publish()
    assert project.figures(statistic="total(x)").items() > totals.to_dict().items()


def test_weights_that_average_one(project):
    weights = np.random.default_rng(4).lognormal(0, 0.7, 60)
    census = pd.DataFrame({"id": range(60), "g": list("AB") * 30, "x": range(60), "w": weights / weights.mean()})
    project.small(census, {"x": "number"}, WEIGHTED, statistics=["count", "mean(x)"]).publish()
    assert 'method = "none"' in project.warnings()
    project.extend(UNROUNDED).publish()
    assert project.table("main")["deff"].replace("", None).astype(float).dropna().between(0.5, 4).sum() == 5
    assert project.figures()["Total"] == "60"


def test_unrounded_controls_are_printed_as_given_and_are_not_called_uncertain(project):
    census = pd.DataFrame({"id": range(14), "g": list("AB") * 7, "x": range(14), "w": np.linspace(31.1, 77.7, 14)})
    project.small(
        census,
        {"x": "number"},
        WEIGHTED + UNROUNDED,
        statistics=["count", "share", "mean(x)"],
        controls="g,total A,675 B,412.3",
    )
    project.publish()
    assert project.figures() == project.figures("ci_low") == {"A": "675", "B": "412.3", "Total": "1087.3"}
    assert [project.figures("flag", name)["A"] for name in ("count", "share", "mean(x)")] == ["", "", "few_records"]


def test_the_share_of_rounding_leaves_the_controls_aside(project):
    census = pd.DataFrame({"id": range(90), "g": "A", "x": np.arange(90) ** 2, "w": 10.5})
    project.small(census, {"x": "number"}, WEIGHTED, statistics=["total(x)"], controls="variable,total x,2600001")
    assert "rounding is" not in project.run().output
    assert project.figures("var_rounding", "total(x)")["A"] != "0"


def test_a_total_that_lacks_many_values_is_flagged(project):
    census = pd.DataFrame({"id": range(24), "g": list("A" * 10 + "B" * 10 + "C" * 4), "x": [100] * 14 + [None] * 10})
    project.small(census, {"x": "integer"}, statistics=["count", "total(x)", "median(x)"]).publish()
    assert project.figures(statistic="total(x)") == {"A": "1000", "B": "400", "C": "0", "Total": "1400"}
    for statistic, levels in {
        "count": set(),
        "total(x)": {"B", "C", "Total"},
        "median(x)": {"B", "C", "Total"},
    }.items():
        assert {g for g, flag in project.figures("flag", statistic).items() if "incomplete" in flag} == levels
    assert "Incomplete: over 20%" in (project.releases[-1] / "public/index.html").read_text()
    project.extend("[quality]\nmax_missing = 0.6").publish()
    assert project.figures("flag", "total(x)")["B"] == ""


def test_rounding_needs_no_folder_to_write_in(tmp_path):
    """A file in the place of each folder stops even root."""
    shutil.copytree(ROOT / "src/crossfoot", tmp_path / "crossfoot", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("crossfoot/methods/rounding/__pycache__", "home"):
        (tmp_path / name).touch()
    code = "from crossfoot import methods; print(methods.__file__, methods.round_balanced([1.5, 2.5]).weights.sum())"
    env = {"HOME": str(tmp_path / "home"), "PATH": os.environ["PATH"]}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout == f"{tmp_path}/crossfoot/methods/__init__.py 4\n", done.stderr


def test_a_filter_that_cannot_judge_many_records_draws_a_warning(project):
    project.small("id,g,x 1,A,5 2,A, 3,B,", {"x": "number"}, 'where = "x > 3"').publish()
    assert "leaves out 67% of the weight" in project.warnings()
    project.edit("survey.toml", "x > 3", "coalesce(x > 3, false)").publish()
    assert "leaves out" not in project.warnings()
