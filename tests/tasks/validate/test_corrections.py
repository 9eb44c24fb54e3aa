import duckdb
import pytest

from tests.projects import UNROUNDED, data_files, fresh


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
    assert "say which in a column row" in farms.refusal(3)
    farms.correct("F0000,id,F0000,F0001,3", "id,variable,old,new,row").publish()
    assert farms.read("internal/weights.parquet")["id"].tolist()[:2] == ["F0000", "F0001"]


ABC = "id,g,x A,a,1 B,a,10 C,a,100"
WIDE = "id,variable,old,new,action,row,file"


def total_after(project, lines):
    project.correct(lines.replace(" ", "\n"), WIDE).publish()
    return int(project.figures(statistic="total(x)")["Total"])


def test_a_record_answers_to_its_old_id_and_to_its_corrected_one(project):
    project.small(ABC, {"x": "integer"}, statistics=["total(x)"])
    assert total_after(project, "A,id,A,Z,,, Z,x,1,2,,, A,x,2,3,,,") == 113
    assert "earlier one gave" not in project.warnings()
    assert "the census lacks" in project.correct("A,id,A,Y,,,\nY,id,Y,Z,,,\nY,x,1,2,,,", WIDE).refusal(3)


def test_an_id_that_two_records_have_had_is_warned_of_until_a_row_settles_it(project):
    project.small(ABC, {"x": "integer"}, statistics=["total(x)"])
    swap = "A,id,A,B,,, B,id,B,A,,,"
    assert total_after(project, f"{swap} A,,,,drop,,") == 110
    assert "earlier one gave to another record" in project.warnings()
    assert total_after(project, f"{swap} A,,,,drop,3,") == 101
    assert "earlier one gave" not in project.warnings()


def test_a_file_of_a_list_can_be_named(project):
    project.write("b.csv", "id,g,x\nD,a,1000\nB,a,20\n")
    project.write("a.csv", ABC.replace(" ", "\n")).small(
        None, {"x": "integer"}, statistics=["total(x)"], path=["a.csv", "b.csv"]
    )
    assert "in a column file" in project.correct("B,,,,drop,3,", WIDE).refusal(3)
    assert total_after(project, "B,,,,drop,,a.csv") == 1121
    assert total_after(project, "B,,,,drop,3,b.csv") == 1111


def test_without_an_id_a_row_is_enough(project):
    project.small(ABC, {"x": "integer"}, statistics=["total(x)"]).edit("survey.toml", 'id = "id"', "")
    assert total_after(project, ",x,10,20,,3, ,,,,drop,2,") == 120
    assert "the census lacks" in project.correct(",x,10,20,,,", WIDE).refusal(3)


def test_the_reinterview_can_be_corrected_and_follows_a_dropped_record(farms):
    farms.write("again.csv", "id,workers\nF0000,3\nF0001,x\nF0002,1\nF0003,2\n").extend(
        '[reinterview]\npath = "again.csv"\nvariables = "workers"\n'
    )
    farms.correct("F0001,workers,x,2,reinterview,\nF0002,,,,,drop", "id,variable,old,new,file,action").publish()
    assert farms.read("internal/reinterview.csv")["pairs"].tolist() == ["3"]
    farms.edit("survey.toml", '[reinterview]\npath = "again.csv"\nvariables = "workers"\n', "").correct("").publish()
    assert data_files(farms.releases[-1]) == fresh(farms)


def test_new_values_under_another_heading_do_not_erase_the_answers(farms):
    assert 'no column "new"' in farms.correct("F0000,workers,3,4", "id,variable,old,value").refusal(3)


def test_a_dropped_record_takes_the_reinterview_of_its_corrected_id(farms):
    farms.write("again.csv", "id,workers\nF0000,3\nZ,1\nF0003,2\n")
    farms.extend('[reinterview]\npath = "again.csv"\nvariables = "workers"\n')
    farms.correct("F0002,id,F0002,Z,\nF0002,,,,drop", "id,variable,old,new,action").publish()
    assert farms.read("internal/reinterview.csv")["pairs"].tolist() == ["2"]


def test_a_column_of_remarks_is_no_misspelling(farms):
    assert 'Did you mean "reason"' in farms.correct("F0000,workers,3,4,x", "id,variable,old,new,raeson").refusal(3)
    farms.correct("F0000,workers,3,4,x", "id,variable,old,new,remarks").publish("--until", "validate")


def test_a_new_value_that_the_two_files_would_read_differently_is_not_taken_quietly(project):
    project.small("id;g;x A;a;1,5 B;a;2,125 C;a;4", {"x": "number"}, UNROUNDED, statistics=["total(x)"])

    def total(line):
        project.correct(line, "id,variable,old,new").publish()
        return float(project.figures(statistic="total(x)")["Total"]), "a thousand times" in project.warnings()

    assert "a thousand times" in project.correct('B,x,"2,125","2,215"', "id,variable,old,new").refusal(3)
    assert total("B,x,2.125,2.215") == (7.715, False)
    assert total('C,x,4,"4,001"') == (4004.625, True)
    project.edit("survey.toml", '"corrections.csv"', '{ path = "corrections.csv", decimal = "," }')
    assert total('B,x,"2,125","2,315"') == (7.815, False)


def test_a_row_without_its_id_is_asked_for_the_id(project):
    project.small(ABC, {"x": "integer"}, statistics=["total(x)"])
    assert "has no id" in project.correct(",x,10,20,,3,", WIDE).refusal(3)
