"""Approval, withdrawal and the ledger."""

import grp
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import crossfoot as library
from crossfoot.methods import arrays
from tests.projects import SCHOOLS, Project, crossfoot, data_files

APPROVAL = "[release]\napproval = true\n"
# Kills the command at its nth rename or change of permissions outside the warehouse, before it is made.
KILLER = """
import os, signal, sys
from crossfoot.cli import app

left = int(sys.argv[1])
def hook(event, arguments):
    global left
    paths = [str(path) for path in arguments[: 1 + (event == "os.rename")]]
    if event in ("os.rename", "os.chmod") and any(sys.argv[3] in path and "/warehouse/" not in path for path in paths):
        if (left := left - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
app(sys.argv[2:])
"""


def survey(project, value=5, more=""):
    return project.small(f"id,g,x 1,A,{value} 2,B,7", {"x": "number"}, more, statistics=["total(x)"])


def ledger(project):
    return json.loads((project.folder / "releases.json").read_text())


def states(project):
    return ledger(project)["latest"], [entry["state"] for entry in ledger(project)["releases"]]


def code(project):
    return json.loads((project.folder / "pending/manifest.json").read_text())["content"][:8]


def test_only_what_was_read_is_published(project):
    output = survey(project, 5, APPROVAL).run().output
    stale, pending = code(project), project.folder / "pending"
    assert stale in output and stale in (pending / "internal/report.html").read_text()
    assert (project.releases, pending.stat().st_mode & 0o077) == ([], 0)
    result = library.run(survey(project, 6, APPROVAL).spec, prefect=False)
    assert (result.release, result.published, result.pending) == (None, False, pending)
    assert {stage.status for stage in library.run(project.spec, prefect=False).stages} == {"reused"}
    assert code(project) in crossfoot("status", project.spec).output

    read, fresh = data_files(pending), code(project)
    refused = crossfoot("approve", project.spec, stale, "--by", "the head")
    assert (refused.exit_code, fresh in refused.output) == (2, False)
    assert crossfoot("approve", project.spec, fresh, "--by", "the head").exit_code == 0
    assert (data_files(project.releases[0]), pending.exists()) == (read, False)
    assert ledger(project)["releases"][0]["approved_by"] == "the head"
    assert (project.releases[0] / "public/index.html").stat().st_mode & 0o004
    assert crossfoot("verify", project.releases[0]).exit_code == 0
    assert "nothing differs from release 0001" in project.run().output
    assert crossfoot("approve", project.spec, fresh, "--by", "the head").exit_code == 2


def test_what_waits_goes_when_the_inputs_are_put_back_and_is_refused_if_altered(project):
    survey(project).publish()
    survey(project, 6, APPROVAL).publish()
    table = project.folder / "pending/public/tables/main.csv"
    table.chmod(0o600)
    table.write_text(table.read_text().replace("13", "14"))
    assert crossfoot("approve", project.spec, code(project), "--by", "x").exit_code == 5
    project.publish()
    assert "14" not in table.read_text()
    project.extend("[checks]\nrecords = [9, 9]").refusal(5)
    assert not table.exists()
    survey(project, 6, APPROVAL).publish()
    survey(project, 5, APPROVAL).publish()
    assert (len(project.releases), table.exists()) == (1, False)


def test_withdrawn_figures_stay_out_and_the_next_release_says_what_it_replaces(project):
    survey(project).publish()
    bad = survey(project, 999).publish()
    assert "It revises release 1 of" in (bad / "public/index.html").read_text()
    assert crossfoot("withdraw", project.spec, 2, "--reason", "keyed wrongly").exit_code == 0
    assert (states(project), (bad / "public").stat().st_mode & 0o077) == ((1, ["published", "withdrawn"]), 0)
    assert "withdrawn" in crossfoot("verify", bad).output
    assert [crossfoot("withdraw", project.spec, number, "--reason", "x").exit_code for number in (2, 9)] == [2, 2]
    assert "keyed wrongly" in project.refusal(5)
    assert "was withdrawn" in survey(project, 999, 'title = "Another title"').refusal(5)
    assert "was withdrawn" in survey(project, 999, '[[tables]]\nname = "more"\nby = "g"').refusal(5)
    survey(project, 999)
    (project.folder / "releases.json").unlink()
    assert "keyed wrongly" in crossfoot("status", project.spec).output
    assert "It replaces the withdrawn release 2" in (survey(project, 9).publish() / "public/index.html").read_text()
    assert states(project) == (3, ["published", "withdrawn", "published"])


def test_a_lost_release_keeps_its_number(project):
    survey(project).publish()
    shutil.rmtree(survey(project, 6).publish())
    assert "release 2: its folder is gone" in crossfoot("status", project.spec).output
    assert survey(project, 7).publish().name == "0003"
    assert "The folder of release 2 is gone" in project.warnings()
    assert crossfoot("withdraw", project.spec, 2, "--reason", "lost").exit_code == 0
    assert crossfoot("status", project.spec).exit_code == 0


@pytest.mark.parametrize("name", ["public/tables/main.csv", "manifest.json"])
def test_status_names_a_damaged_file(project, name):
    path = survey(project).publish() / name
    path.chmod(0o600)
    path.write_text(path.read_text() + " ")
    result = crossfoot("status", project.spec)
    assert (result.exit_code, name in result.output) == (5, True)


def test_the_same_data_saved_another_way_makes_no_release(published):
    first = published.releases[0]
    census, controls = ((published.folder / name).read_text().splitlines() for name in ("census.csv", "controls.csv"))
    published.write("other.txt", "\r\n".join([census[0], *census[:0:-1]]).replace(",", "\t").encode("utf-16"))
    published.write("controls.csv", "\n".join([controls[0], *controls[:0:-1]]))
    published.edit("survey.toml", '"census.csv"', '"other.txt"\nencoding = "utf-16"').extend(
        "[checks]\nmax_revision = 0"
    )
    assert published.publish() == first


@pytest.mark.parametrize("command", ["approve", "withdraw"])
def test_a_kill_at_any_step_leaves_the_ledger_and_the_folders_agreeing(project, tmp_path_factory, command):
    survey(project).publish()
    survey(project, 6, APPROVAL).publish()
    arguments, outcomes = [code(project), "--by", "x"] if command == "approve" else ["1", "--reason", "x"], set()
    for step in range(9):
        copy = Project(shutil.copytree(project.folder, tmp_path_factory.mktemp("killed") / "copy"))
        done = subprocess.run([sys.executable, "-c", KILLER, str(step), command, copy.folder, *arguments])
        assert crossfoot("status", copy.spec).exit_code == 0
        entries = ledger(copy)["releases"]
        assert [entry["number"] for entry in entries] == [int(release.name) for release in copy.releases]
        assert (copy.folder / "pending").exists() == (len(entries) == 1)
        for entry, release in zip(entries, copy.releases, strict=True):
            is_closed = not (release / "public").stat().st_mode & 0o077
            assert (entry["state"] == "withdrawn") == (release / "withdrawn.json").exists() == is_closed
        outcomes.add(str(states(copy)))
        if done.returncode != -signal.SIGKILL:
            break
    assert (done.returncode, step >= 3, len(outcomes)) == (0, True, 2)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs to act as other users")
def test_the_group_can_read_the_report_and_nobody_else_can():
    group = next(entry for entry in grp.getgrall() if entry.gr_gid)

    def may_read(path, gid):
        return not subprocess.run(["cat", path], user=54321, group=gid, extra_groups=[], capture_output=True).returncode

    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        project = survey(Project(Path(folder)), 5, f'{APPROVAL}group = "{group.gr_name}"')
        project.publish()
        for name in ("pending/internal/report.html", "pending/public/index.html"):
            assert [may_read(project.folder / name, gid) for gid in (group.gr_gid, 54321)] == [True, False]
        assert not may_read(project.folder / "warehouse/warehouse.duckdb", group.gr_gid)
        crossfoot("approve", project.spec, code(project), "--by", "x")
        for name, is_public in (("internal/report.html", False), ("manifest.json", False), ("public/index.html", True)):
            assert [may_read(project.releases[0] / name, gid) for gid in (group.gr_gid, 54321)] == [True, is_public]


def test_an_unknown_group_is_refused_before_any_work(project):
    assert "no group" in survey(project, 5, '[release]\ngroup = "no-such-group"').refusal(2)
    assert not (project.folder / "warehouse").exists()


def test_withdrawn_figures_are_known_though_another_version_summed_in_another_order(farms, monkeypatch):
    first = farms.publish()
    before = (first / "public/tables/land.csv").read_bytes()
    crossfoot("withdraw", farms.spec, 1, "--reason", "keyed wrongly")
    monkeypatch.setattr(arrays, "PIECE", 13)
    assert "which was withdrawn" in farms.refusal(5, "--from", "tabulate")
    assert (farms.extend("[release]\nreissue = 1\n").publish() / "public/tables/land.csv").read_bytes() != before


def test_withdrawn_figures_are_known_in_another_order_and_spelling_and_beside_further_statistics(published):
    crossfoot("withdraw", published.spec, 1, "--reason", "keyed wrongly")
    published.edit("survey.toml", '["North", "South"]', '["South", "North"]')
    published.edit("survey.toml", '"mean(acres)"]', '"mean( acres )", "total(workers)"]')
    assert "which was withdrawn" in published.refusal(5)


def test_the_least_correction_makes_other_figures_than_the_withdrawn(project):
    survey(project, 218177132830.55).publish()
    crossfoot("withdraw", project.spec, 1, "--reason", "keyed wrongly")
    assert survey(project, 218177132830.56).publish().name == "0002"


def test_withdrawn_figures_are_known_in_a_tables_margins_and_with_an_error_that_is_all_noise(project):
    spec = (
        f"name = 's'\n[census]\npath = '{SCHOOLS / 'stratified.csv'}'\nid = 'cds'\n[design]\nweight = 'pw'\n"
        "strata = 'stype'\n[variables]\nenroll = { type = 'integer' }\n"
    ) + "".join(f"{name} = {{ type = 'category' }}\n" for name in ("stype", "awards", "sch_wide"))
    table = "[[tables]]\nname = '{}'\nby = {}\nstatistics = {}\n".format
    project.write("survey.toml", spec + table("one", ["stype", "awards"], ["count", "mean(enroll)"])).publish()
    crossfoot("withdraw", project.spec, 1, "--reason", "keyed wrongly")
    split = table("a", ["awards", "stype"], ["count"]) + table("b", ["sch_wide", "stype", "awards"], ["mean(enroll)"])
    assert "which was withdrawn" in project.write("survey.toml", spec + split).refusal(5)
