"""The warehouse's copies of the files' text survive a move, a failed run and damage."""

import shutil

import duckdb
import pytest

from crossfoot.tasks.ingest import work
from crossfoot.tasks.ingest.raw_rows import copy_rows
from tests.projects import Project, crossfoot, data_files, fresh


def copies(project):
    return {path.name for path in (project.folder / "warehouse/raw").iterdir()}


def raw(project, columns="count(*)"):
    with duckdb.connect(project.folder / "warehouse/warehouse.duckdb", read_only=True) as warehouse:
        return warehouse.execute(f"SELECT {columns} FROM raw_census").fetchall()


def test_the_raw_table_has_each_record_with_its_file_and_row(project):
    project.write("a.csv", "id,g\n1,x\n2,\n").write("b.csv", "Farms\ng;id\ny;3\n\nx;4\n")
    project.small(None, {}, path=["b.csv", "a.csv"]).publish("--until", "validate")
    assert raw(project, '"#file", "#row", "#number", id, g') == [
        ("b.csv", 3, 1, "3", "y"),
        ("b.csv", 5, 2, "4", "x"),
        ("a.csv", 2, 3, "1", "x"),
        ("a.csv", 3, 4, "2", None),
    ]


def test_a_moved_warehouse_reads_its_own_copies(farms, tmp_path_factory):
    farms.publish()
    moved = Project(tmp_path_factory.mktemp("elsewhere") / "it's [a] *")
    shutil.move(farms.folder, moved.folder)
    assert "Nothing has changed" in moved.run().output
    assert raw(moved) == [(400,)]
    moved.correct("F0000,acres,12.5,13,").publish()
    assert data_files(moved.releases[-1]) == fresh(moved)


@pytest.mark.parametrize("harm", ["changed", "lost"])
@pytest.mark.every_case
def test_a_damaged_copy_is_made_again(farms, harm):
    farms.publish()
    copy = max((farms.folder / "warehouse/raw").iterdir(), key=lambda path: path.stat().st_size)
    whole = copy.read_bytes()
    if harm == "lost":
        shutil.rmtree(copy.parent)
    else:
        assert b"12.5" in whole
        copy.write_bytes(whole.replace(b"12.5", b"92.5"))
    assert "is missing or damaged" in " ".join(crossfoot("plan", farms.spec).output.split())
    farms.publish("--from", "validate")
    assert (copy.read_bytes(), len(farms.releases)) == (whole, 1)


def test_a_failed_run_keeps_the_copies_and_a_good_one_removes_the_old(farms):
    farms.publish("--until", "ingest")
    before, controls = copies(farms), (farms.folder / "controls.csv").read_text()
    farms.edit("census.csv", "12.5", "13.5").write("controls.csv", "region\nNorth\n").refusal(3)
    assert raw(farms, "acres")[0] == ("12.5",)
    farms.write("controls.csv", controls).publish("--until", "ingest")
    assert raw(farms, "acres")[0] == ("13.5",)
    assert (len(copies(farms)), len(copies(farms) & before)) == (2, 1)


def test_a_file_that_grows_while_it_is_read_is_refused(farms, monkeypatch):
    def growing(folders, name, *arguments):
        with (farms.folder / name).open("a") as file:
            file.write("F9999,North")
        return copy_rows(folders, name, *arguments)

    monkeypatch.setattr(work, "copy_rows", growing)
    assert "census.csv changed while it was being read" in farms.refusal(3)


def test_an_id_and_its_twin_with_a_tab_are_one_id(project):
    assert "is repeated" in project.small("id,g 1,a 1\t,a 2,a", {}).refusal(3)


def test_a_column_with_one_of_our_names_is_refused(farms):
    assert "a column named #row" in farms.correct("F0000,workers,3,4,7", "id,variable,old,new,#row").refusal(3)
