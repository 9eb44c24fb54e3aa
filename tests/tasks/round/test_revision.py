import numpy as np

from tests.projects import crossfoot


def test_a_revision_changes_a_handful_of_weights_and_diff_says_what_moved(project):
    farms = project.with_farms(20_000)
    first = farms.publish()
    before = farms.read("internal/weights.parquet")["integer_weight"]
    farms.correct("F0000,tenure,1,2,deed").extend("[integer_weights]\nrevise_from = 1\n")
    second = farms.publish()
    changed = np.count_nonzero(before != farms.read("internal/weights.parquet")["integer_weight"])
    assert 0 < changed <= 6
    assert farms.manifest()["inputs"][-1]["path"] == "releases/0001/internal/weights.parquet"
    said = crossfoot("diff", first, second).output
    assert f"{changed} of 20,000 integer weights changed" in said
    assert "corrections.csv was added" in said
    assert "integer_weights.revise_from" in said
    assert "total(acres)" in said
    assert "not in" in farms.edit("survey.toml", "revise_from = 1", "revise_from = 7").refusal(2)


def test_the_latest_releases_weights_are_kept_and_an_unchanged_run_publishes_nothing(farms):
    first = farms.extend('[integer_weights]\nbalance = "tables"\nrevise_from = "latest"\n').publish()
    assert farms.publish() == first
    second = farms.correct("F0000,workers,3,40,").publish()
    assert "0 of 400 integer weights changed" in crossfoot("diff", first, second).output
    assert crossfoot("withdraw", farms.spec, 2, "--reason", "wrong").exit_code == 0
    assert farms.correct("F0000,workers,3,4,").publish().name == "0003"
