import pandas as pd
import pytest

from tests.projects import data_files


def change(project, **columns):
    census = pd.read_csv(project.folder / "census.csv", dtype=str)
    for name, values in columns.items():
        for row, value in values.items():
            census.loc[row - 2, name] = value
    project.write("census.csv", census)


def test_one_run_reports_every_problem_with_counts_on_screen_and_values_only_in_the_file(farms):
    change(
        farms,
        acres={3: "12O.77", 4: "-5.25", 9: "1_0"},
        workers={5: "2.5", 6: "7777"},
        tenure={7: "SECRET"},
        id={8: "F0000", 10: ""},
    )
    farms.extend('[[rules]]\nname = "small"\ncheck = "workers < 7000"\n')
    said = farms.refusal(3)
    assert "acres is not a number: 2 times (census.csv rows 3, 9)" in said
    assert not any(value in said for value in ("12O.77", "5.25", "7777", "SECRET", "F0000"))
    assert sorted(farms.problems()[["row", "variable", "value", "problem"]].to_numpy().tolist()) == [
        ["10", "id", "", "is missing"],
        ["2", "id", "F0000", "is repeated"],
        ["3", "acres", "12O.77", "is not a number"],
        ["4", "acres", "-5.25", "is below its minimum of 0"],
        ["5", "workers", "2.5", "is not a whole number"],
        ["6", "the rule small", "workers = 7777", "is broken"],
        ["6", "workers", "7777", "is above its maximum of 50"],
        ["7", "tenure", "SECRET", "is not one of its levels"],
        ["8", "id", "F0000", "is repeated"],
        ["9", "acres", "1_0", "is not a number"],
    ]
    assert (farms.folder / "problems.csv").stat().st_mode & 0o077 == 0


def test_a_warning_rule_publishes_and_a_missing_value_passes(farms):
    change(farms, workers={2: "", 3: "40"})
    farms.extend('[[rules]]\nname = "few"\ncheck = "workers < 30"\nseverity = "warning"\n')
    for _ in range(2):
        assert "the rule few is broken: 1 time" in farms.run().output
        assert farms.problems()["row"].tolist() == ["3"]
    change(farms, workers={3: "4"})
    farms.publish()
    assert not (farms.folder / "problems.csv").exists()


def test_a_county_in_two_regions_is_refused_at_the_stray_record(farms):
    change(farms, region={2: "South"})
    assert "county lies in more than one region" in farms.refusal(3)
    assert farms.problems()["row"].tolist() == ["2"]


def test_codes_are_text_but_numbers_have_missing_words(project):
    project.write("census.csv", "town,y\nNA,NA\n01,.\n1,-99.0\n,2.0\nnone,1e1\n")
    project.write(
        "survey.toml",
        """
        name = "codes"
        census = { path = "census.csv" }
        variables = { town = { type = "category", missing = ["none"] }, y = { type = "integer", missing = [-99] } }
        tables = [{ name = "t", by = ["town"], statistics = ["total(y)"] }]
        """,
    ).publish()
    assert project.read("internal/tables/t.csv")[["town", "estimate", "n"]].to_numpy().tolist() == [
        ["01", "0", "0"], ["1", "0", "0"], ["NA", "0", "0"], ["Missing", "12", "2"], ["Total", "12", "2"],
    ]  # fmt: skip


def test_a_value_on_a_break_goes_up(farms):
    change(farms, acres=dict.fromkeys(range(2, 402), "49.99") | {2: "50"})
    farms.publish()
    assert farms.table("land").loc[("Total", "Total", "Large", "count"), "n"] == "1"


def test_a_level_in_another_case_or_by_its_label_is_that_level(published):
    before = data_files(published.releases[0])
    change(published, region={2: " NORTH "}, tenure={2: "owner"})
    assert data_files(published.publish()) == before


def test_undeclared_levels_that_differ_in_case_draw_a_warning(farms):
    change(farms, county={2: "abc", 3: "ABC", 4: "abc"}, region={2: "North", 3: "North", 4: "North"})
    assert "county has levels that differ only in letter case" in farms.run().output
    assert farms.problems()["row"].tolist() == ["3"]


@pytest.mark.parametrize("between", ["\t", "\n"])
def test_undeclared_levels_that_differ_in_a_blank_draw_a_warning(project, between):
    project.small("id,g 1,A", {}).write("census.csv", f'id,g\n1,New York\n2,New York\n3,"New{between}York"\n')
    assert "g has levels that differ only in letter case, spaces" in project.run().output


def test_undeclared_levels_that_differ_in_accents_or_punctuation_draw_a_warning(project):
    slips = [
        "São Luís.",
        "Sao Luis",
        "São-Luís",
        "SãoLuís",
        "\uff33ão Luís",
        "São\u200b Luís",
        "'São Luís'",
        "Sãø Łuis",
    ]
    meant = ["A+", "A-", "A", "1.1", "11", "1-1", "-11", "<5", ">5", "5", ".", ";", "か", "が"]
    census = pd.DataFrame({"g": [*slips, "São Luís", "São Luís", *meant]}).reset_index(names="id")
    project.small("id,g 1,A", {}).write("census.csv", census)
    assert "g has levels that differ only in accents" in project.run().output
    assert project.problems()["value"].tolist() == slips


@pytest.mark.parametrize(
    ("file", "old", "new", "exit_code", "words"),
    [
        ("controls.csv", "North,", "Nroth,", 3, 'Did you mean "North"'),
        ("controls.csv", "North,,264", "North,,", 3, "total is blank"),
        ("controls.csv", "region,", "regoin,", 3, 'Did you mean "region"'),
        ("controls.csv", "North,,264", "North,,265", 4, "contradict"),
        ("census.csv", "North,01,", "North,Total,", 3, "tables reserve"),
        ("survey.toml", 'name = "labour"', 'name = "labour"\nwhere = "tenure = \'Owner\'"', 2, "Write '1' for 'Owner'"),
        ("survey.toml", 'name = "labour"', 'name = "labour"\nwhere = "region = \'north\'"', 2, 'Did you mean "North"'),
        ("survey.toml", 'name = "labour"', 'name = "labour"\nwhere = "region = 1"', 3, "cannot be worked out"),
        (
            "survey.toml",
            "[calibration]",
            'each = { type = "number", expression = "acres / workers" }\n[calibration]',
            3,
            "each",
        ),
        ("survey.toml", '"census.csv"', '"cenus.csv"', 3, 'Did you mean "census.csv"'),
    ],
)
def test_ordinary_mistakes_get_their_cause(farms, file, old, new, exit_code, words):
    assert words in farms.edit(file, old, new).refusal(exit_code)


def test_controls_that_lost_their_zeros_in_excel_are_told_so(farms):
    assert "lost its leading zeros" in farms.write("controls.csv", "county,total\n1,150\n").refusal(3)


def test_awkward_names_and_labels_work(project):
    project.write("census.csv", '"select","it\'s a ""y"".z",order by\n"a\'b",1.5,x\n"=1+1",2,y\n')
    project.write(
        "survey.toml",
        r"""
        name = "awkward"
        [census]
        path = "census.csv"
        [variables]
        select = { type = "category" }
        "it's a \"y\".z" = { type = "number" }
        "order by" = { type = "category", levels = { x = "'); DROP TABLE units; --", y = "<b>" } }
        [[tables]]
        name = "t"
        by = ["select", "order by"]
        where = '''"it's a ""y"".z" > 0 -- a remark'''
        statistics = ['''total(it's a "y".z)''']
        """,
    ).publish()
    cells = project.read("public/tables/t.csv").set_index(["select", "order by"])["estimate"]
    assert cells["a'b", "'); DROP TABLE units; --"] == "1.5"
    assert cells["'=1+1", "<b>"] == "2.0"


def test_a_reinterview_is_validated_matched_and_derived_again(farms):
    census = pd.read_csv(farms.folder / "census.csv", dtype=str)
    second = census.iloc[::2][["id", "acres"]].assign(acres=lambda frame: frame["acres"].astype(float) + [0, 30] * 100)
    farms.write("again.csv", second).extend('[reinterview]\npath = "again.csv"\nvariables = ["acres"]\n')
    assert "200 of 200 matched" in farms.run().output
    assert float(farms.table("land").loc[("Total", "Total", "Large", "count"), "var_measurement"]) > 0
    assert "no_response_error" in farms.table("labour").loc[("North", "Owner", "count"), "flag"]

    said = farms.write("again.csv", "id,acres\nF0001,1\nF0001,2\nnobody,3\nF0002,x\n").refusal(3)
    assert "id is repeated: 2 times (again.csv rows 2-3)" in said
    assert "id is not in the census: 1 time (again.csv row 4)" in said
    assert "acres is not a number: 1 time (again.csv row 5)" in said


def test_controls_in_the_wrong_unit_and_corrections_without_an_id_draw_warnings(farms):
    farms.write("controls.csv", "total\n544000\n").edit("survey.toml", 'id = "id"', "").correct("1,workers,3,4,")
    said = farms.run().output
    assert "from 400 to 544,000. Are the controls in the right unit" in said
    assert "Corrections go by the record's number" in said
