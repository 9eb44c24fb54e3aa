import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

import crossfoot as library
from crossfoot.schemas.judge import Judge
from crossfoot.tasks.folders import sha256
from tests.projects import crossfoot, data_files

LATER = ["tabulate", "audit", "publish"]


def fresh(project):
    project.publish("--out", project.folder / "fresh")
    files = data_files(project.folder / "fresh/releases/0001")
    shutil.rmtree(project.folder / "fresh")
    return files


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
        (lambda p: p.extend('[integer_weights]\nmethod = "none"\n'), ["round", *LATER]),
        (lambda p: p.extend("[quality]\nconfidence = 0.9\n"), LATER),
    ],
)
def test_only_what_a_change_reaches_runs_and_the_result_equals_a_fresh_run(farms, change, stages):
    first = farms.publish()
    before = data_files(first)
    change(farms)
    assert farms.publish() != first
    assert farms.ran() == stages
    assert data_files(farms.releases[-1]) == fresh(farms)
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


def test_the_audit_gives_the_same_verdict_from_another_process():
    gaps, judge = [np.zeros(3), np.array([0, 0.5, np.nan]), np.zeros(0)], Judge()
    with judge.getting_ready():
        assert judge.count_failures(gaps) == Judge().count_failures(gaps) == [0, 2, 1]


def test_a_run_that_changes_nothing_publishes_nothing(farms):
    first = farms.publish()
    farms.extend("# a remark\n")
    result = library.run(farms.spec, prefect=False)
    assert (result.release, result.published, {stage.status for stage in result.stages}) == (first, False, {"reused"})
    forced = library.run(farms.spec, prefect=False, from_stage="round")
    assert [stage.name for stage in forced.stages if stage.status == "ran"] == ["round", *LATER]
    shutil.rmtree(farms.folder / "warehouse")
    assert farms.publish() == first
    assert [path.name for path in (farms.folder / "releases").iterdir()] == ["0001"]


def test_the_order_of_records_and_controls_does_not_matter(farms):
    before = data_files(farms.publish())
    for name in ("census.csv", "controls.csv"):
        farms.write(name, pd.read_csv(farms.folder / name, dtype=str).sample(frac=1, random_state=0))
    after = fresh(farms)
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


def test_a_correction_mends_a_bad_value_and_leaves_the_raw_data_alone(farms):
    farms.edit("census.csv", "12.5,3", "l2.5,3").refusal(3)
    farms.correct("F0000,acres,l2.5,12,a letter\nF0000,acres,12.0,12.5,and a half").publish()
    assert farms.read("internal/corrections.csv")["reason"].tolist() == ["a letter", "and a half"]
    with duckdb.connect(farms.folder / "warehouse/warehouse.duckdb", read_only=True) as warehouse:
        assert warehouse.execute(
            'SELECT raw_census.acres, units.acres FROM raw_census JOIN units ON id = "#id" ORDER BY id LIMIT 1'
        ).fetchall() == [("l2.5", 12.5)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("F0000,workers,9,4,", "old value that is not the record's"),
        ("F9999,workers,3,4,", "id or row that the census lacks"),
        ("F0000,size,Small,Large,", "names no variable that is read"),
        ("F0000,workers,3,four,", "new value that is not a number"),
        ("F0000,workers,3,400,", "above its maximum"),
    ],
)
def test_a_wrong_correction_is_refused(farms, line, words):
    assert words in farms.correct(line).refusal(3)


def test_a_repeated_id_is_mended_by_row(farms):
    farms.edit("census.csv", "F0001", "F0000").correct("F0000,id,F0000,F0001,")
    assert "add a column row" in farms.refusal(3)
    farms.correct("F0000,id,F0000,F0001,3", "id,variable,old,new,row").publish()
    assert farms.read("internal/weights.parquet")["id"].tolist()[:2] == ["F0000", "F0001"]


def test_the_reinterview_can_be_corrected_and_follows_a_dropped_record(farms):
    farms.write("again.csv", "id,workers\nF0000,3\nF0001,x\nF0002,1\nF0003,2\n").extend(
        '[reinterview]\npath = "again.csv"\nvariables = "workers"\n'
    )
    farms.correct("F0001,workers,x,2,reinterview,\nF0002,,,,,drop", "id,variable,old,new,file,action").publish()
    assert farms.read("internal/reinterview.csv")["pairs"].tolist() == ["3"]
    farms.edit("survey.toml", '[reinterview]\npath = "again.csv"\nvariables = "workers"\n', "").correct("").publish()
    assert data_files(farms.releases[-1]) == fresh(farms)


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


def test_verify_checks_a_copy_on_its_own(farms):
    copy = shutil.copytree(farms.publish(), farms.folder / "copy", copy_function=shutil.copyfile)
    assert crossfoot("verify", copy).exit_code == 0
    (copy / "public/extra.txt").write_text("x")
    assert "extra.txt is not in the manifest" in crossfoot("verify", copy).output
    (copy / "public/extra.txt").unlink()

    table = copy / "internal/tables/land.csv"
    table.write_text(table.read_text().replace("Total,Total,Total,count,544", "Total,Total,Total,count,545"))
    assert "land.csv has changed" in crossfoot("verify", copy).output
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["outputs"]["internal/tables/land.csv"] = sha256(table)
    (copy / "manifest.json").write_text(json.dumps(manifest))
    result = crossfoot("verify", copy)
    assert (result.exit_code, "add up to their margins" in result.output) == (5, True)


def test_newer_formats_are_refused(farms):
    manifest = farms.publish() / "manifest.json"
    with duckdb.connect(farms.folder / "warehouse/warehouse.duckdb") as warehouse:
        warehouse.execute("UPDATE format SET version = 99")
    assert "has format 99" in farms.refusal(3)
    text = manifest.read_text().replace('"format": 1', '"format": 99', 1)
    manifest.unlink()
    manifest.write_text(text)
    assert "has format 99" in crossfoot("verify", manifest.parent).output


def test_confidential_folders_are_their_owners_alone(farms):
    release = farms.publish()
    assert [
        path.stat().st_mode & 0o077
        for path in (release / "internal", release / "manifest.json", farms.folder / "warehouse")
    ] == [0, 0, 0]
    assert (release / "public/tables/land.csv").stat().st_mode & 0o222 == 0


def test_our_own_bug_shows_a_traceback_but_no_value(farms, monkeypatch):
    monkeypatch.setattr("crossfoot.tasks.calibrate.solve", lambda _: float("SEC" + "RET"))
    result = farms.run()
    assert (result.exit_code, "Traceback" in result.output, "SECRET" in result.output) == (1, True, False)
    assert "SECRET" in (farms.folder / "warehouse/crash.txt").read_text()


def test_the_controls_template_can_be_filled_in_and_run(farms):
    template = crossfoot("controls", farms.spec, "--by", "region,size", "--by", "tenure").stdout
    filled = pd.read_csv(farms.write("controls.csv", template).folder / "controls.csv", dtype=str)
    assert filled.columns.tolist() == ["region", "size", "tenure", "total", "current"]
    assert filled["current"].astype(float).sum() == 800
    farms.write("controls.csv", filled.assign(total=filled["current"].astype(float) * 2)).publish()
    assert set(farms.read("internal/weights.parquet")["integer_weight"]) == {2}
