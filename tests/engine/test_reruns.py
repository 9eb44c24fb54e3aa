import shutil

import pandas as pd
import pytest

import crossfoot as library
from tests.projects import crossfoot, data_files, fresh

LATER = ["tabulate", "audit", "publish"]


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        (lambda p: p.correct("F0000,workers,3,4,recount"), ["ingest", "validate", *LATER]),
        (lambda p: p.correct("F0000,tenure,Owner,Tenant,deed"), ["ingest", "validate", "calibrate", "round", *LATER]),
        (
            lambda p: p.correct("F0000,,,,twice,drop", "id,variable,old,new,reason,action"),
            ["ingest", "validate", "calibrate", "round", *LATER],
        ),
        (lambda p: p.edit("survey.toml", 'name = "farms"', 'name = "farms"\nseed = 5'), ["round", *LATER]),
        (lambda p: p.edit("survey.toml", 'name = "land"', 'name = "land"\ntitle = "Land"'), ["audit", "publish"]),
        (lambda p: p.edit("survey.toml", '2 = "Tenant"', '2 = "Renter"'), ["validate", *LATER]),
        (lambda p: p.edit("survey.toml", "breaks = [50]", "breaks = [60]"), ["validate", *LATER]),
        (lambda p: p.edit("survey.toml", "min = 0", "min = 0, decimals = 0"), LATER),
        (lambda p: p.edit("survey.toml", 'name = "land"', 'name = "land"\nwhere = "workers > 2"'), LATER),
        (lambda p: p.edit("survey.toml", 'name = "land"', 'name = "LAND"'), LATER),
        (
            lambda p: p.edit("survey.toml", '[calibration]\ncontrols = "controls.csv"', ""),
            ["ingest", "validate", "calibrate", "round", *LATER],
        ),
        (lambda p: p.extend('[integer_weights]\nmethod = "none"\n'), ["calibrate", "round", *LATER]),
        (lambda p: p.extend("[quality]\nconfidence = 0.9\n"), LATER),
    ],
)
def test_only_what_a_change_reaches_runs_and_the_result_equals_a_fresh_run(published, change, stages):
    first = published.releases[0]
    before = data_files(first)
    change(published)
    assert published.publish() != first
    assert published.ran() == stages
    assert data_files(published.releases[-1]) == fresh(published)
    assert data_files(first) == before


@pytest.mark.parametrize("has_id", [True, False])
def test_patching_corrections_in_and_out_equals_a_fresh_run(farms, has_id):
    farms.extend('[[rules]]\nname = "few"\ncheck = "workers < 8"\nseverity = "warning"\n')
    key = "F0000" if has_id else "1"
    if not has_id:
        farms.edit("survey.toml", 'id = "id"', "")
    farms.publish()
    for lines in (f"{key},county,01,09,\n{key},acres,12.5,99,", f"{key},workers,3,9,", f"{key},acres,12.5,,", ""):
        release = farms.correct(lines).publish()
        warned = (farms.folder / "problems.csv").read_text()
        assert data_files(release) == fresh(farms)
        farms.publish("--from", "validate", "--until", "validate")
        assert (farms.folder / "problems.csv").read_text() == warned
    assert "above its maximum" in farms.correct(f"{key},workers,3,99,").refusal(3)


@pytest.mark.parametrize("change", ["an id", "an amount", "the stored file"])
def test_the_last_weights_file_is_taken_over_only_if_it_is_still_right(published, change):
    first = published.releases[0] / "internal/weights.parquet"
    before = first.read_bytes()
    if change == "the stored file":
        first.chmod(0o600)
        pd.read_parquet(first).assign(base_weight=1.0 + 1e-12).to_parquet(first)
    release = published.correct("F0399,id,F0399,F0400," if change == "an id" else "F0000,acres,12.5,13,").publish()
    assert ((release / "internal/weights.parquet").read_bytes() == before) == (change != "an id")
    assert data_files(release) == fresh(published)


def test_a_run_that_changes_nothing_publishes_nothing(published):
    first = published.releases[0]
    published.extend("# a remark\n")
    result = library.run(published.spec, prefect=False)
    assert (result.release, result.published, {stage.status for stage in result.stages}) == (first, False, {"reused"})
    forced = library.run(published.spec, prefect=False, from_stage="round")
    assert [stage.name for stage in forced.stages if stage.status == "ran"] == ["round", *LATER]
    shutil.rmtree(published.folder / "warehouse")
    assert published.publish() == first
    assert [path.name for path in (published.folder / "releases").iterdir()] == ["0001"]


def test_the_order_of_records_and_controls_does_not_matter(published):
    before = data_files(published.releases[0])
    for name in ("census.csv", "controls.csv"):
        published.write(name, pd.read_csv(published.folder / name, dtype=str).sample(frac=1, random_state=0))
    after = fresh(published)
    assert {name for name in before if before[name] != after[name]} == {"internal/controls.csv"}


def test_until_stops_early_and_the_next_run_goes_on(farms):
    assert farms.publish("--until", "audit") is None
    farms.publish()
    assert farms.ran() == ["publish"]
    assert "Did you mean" in farms.refusal(2, "--until", "rounds")


def test_plan_gives_reasons_and_changes_nothing(farms):
    assert "ingest     run    it has not run yet" in crossfoot("plan", farms.spec).output
    assert not (farms.folder / "warehouse").exists()
    farms.publish()
    farms.edit("survey.toml", 'name = "farms"', 'name = "farms"\nseed = 5')
    before = (farms.folder / "warehouse/warehouse.duckdb").read_bytes()
    lines = crossfoot("plan", farms.spec).output.splitlines()
    assert lines[2:5] == [
        "calibrate  reuse  nothing that it reads has changed",
        "round      run    the spec's seed changed",
        "tabulate   maybe  only if round changes what it reads",
    ]
    assert (farms.folder / "warehouse/warehouse.duckdb").read_bytes() == before


def test_our_own_bug_shows_a_traceback_but_no_value(farms, monkeypatch):
    monkeypatch.setattr("crossfoot.tasks.calibrate.work.solve", lambda _: float("SEC" + "RET"))
    result = farms.run()
    assert (result.exit_code, "Traceback" in result.output, "SECRET" in result.output) == (1, True, False)
    assert "SECRET" in (farms.folder / "warehouse/crash.txt").read_text()
