import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.projects import SCHOOLS, crossfoot


def drafted(project, file, *options):
    result = crossfoot("init", file, "--dir", project.folder, *options)
    assert result.exit_code == 0, result.output
    project.publish()
    return tomllib.loads(project.spec.read_text())


def test_a_real_sample_gets_its_id_weight_types_and_a_table(project):
    spec = drafted(project, SCHOOLS / "stratified.csv")
    assert (spec["census"]["id"], spec["design"]) == ("cds", {"weight": "pw"})
    assert spec["variables"]["stype"] == {"type": "category", "levels": ["E", "H", "M"]}
    assert spec["variables"]["enroll"] == {"type": "integer"}
    assert project.table("first").loc[("Total", "Total", "count"), "estimate"] == "6194"
    assert crossfoot("init", SCHOOLS / "stratified.csv", "--dir", project.folder).exit_code == 2


def test_a_header_among_the_records_is_pointed_out(project):
    records = "".join(f"{k},{'AB'[k % 2]},{k * k}\n" for k in range(1, 30))
    project.write("joined.csv", f"id,g,x\n{records}key,group,amount\n30,A,4\n")
    output = crossfoot("init", project.folder / "joined.csv", "--dir", project.folder).output
    assert "row 31: a different word in each column of numbers" in " ".join(output.split())


def test_a_draft_does_not_declare_a_slip_as_a_level(project):
    project.write("census.csv", "id,g\n1,South.\n" + "".join(f"{k},South\n{k + 1},North\n" for k in range(2, 30, 2)))
    crossfoot("init", project.folder / "census.csv", "--dir", project.folder)
    assert "g has levels that differ only in accents" in project.run().output


def test_awkward_columns_still_give_a_spec_that_runs(project):
    frame = pd.DataFrame(
        {
            "Total": ["Total", "Missing"] * 20,
            'Área "ha"': [-99, *np.arange(39) / 4],
            "zip": ["01", "02"] * 20,
            "2nd": ["refused", *range(39)],
            "age": [999, *range(39)],
            "hours": [-1, -8, -9, *range(37)],
            "income": [9999998, 9999999, *range(38)],
            "empty": "",
        }
    )
    variables = drafted(project, project.write("odd.csv", frame).folder / "odd.csv")["variables"]
    assert variables["Área_ha"] == {"type": "number", "column": 'Área "ha"', "missing": ["-99"]}
    assert variables["zip"]["levels"] == ["01", "02"]
    assert variables["v2nd"]["missing"] == ["refused"]
    assert variables["hours"]["missing"] == ["-9", "-8", "-1"]
    assert 'add missing = ["9999999", "9999998"]' in project.spec.read_text()
    assert "empty" not in variables
    assert 'add missing = ["999"]' in project.spec.read_text()


def test_a_reading_key_can_be_given(project):
    file = project.write("data.csv", "a;b\n1.234;2.500\n").folder / "data.csv"
    assert "--set KEY=VALUE" in crossfoot("init", file, "--dir", project.folder).output
    assert drafted(project, file, "--set", "decimal=,")["census"]["decimal"] == ","
    assert project.table("first").loc["total(a)", "estimate"] == "1234"


def test_row_names_from_r_are_the_id_and_small_codes_are_categories(project):
    lines = "".join(f'"{number}";{number % 2 + 1};{number % 7 + 1},5;{number % 90}\n' for number in range(200))
    spec = drafted(project, project.write("r.csv", f'"";"gender2";"WTMEC";"age"\n{lines}').folder / "r.csv")
    assert (spec["census"]["id"], spec["design"]["weight"]) == ("unnamed", "WTMEC")
    assert (spec["tables"][0]["by"], spec["tables"][0]["statistics"][1]) == (["gender2"], "total(age)")


def sample(count=300):
    generator = np.random.default_rng(5)
    return generator, pd.DataFrame({"id": range(count), "tenure": generator.choice(["own", "rent"], count)})


@pytest.mark.parametrize(
    ("factors", "keys"),
    [
        (lambda g: 1 + g.choice([-0.707, 0, 0, 0.707], (300, 20)), {"method": "sdr"}),
        (lambda g: g.choice([0, 2], (300, 20)), {"method": "brr"}),
        (lambda g: g.choice([0.3, 1.7], (300, 20)), {"method": "fay", "rho": 0.3}),
        (lambda g: g.poisson(1, (300, 20)), {"method": "bootstrap"}),
        (lambda g: (np.arange(300)[:, None] % 20 != np.arange(20)) * 20 / 19, {"method": "jackknife"}),
    ],
)
def test_replicates_are_noticed_and_a_zero_does_not_disqualify_the_weight(project, factors, keys):
    generator, frame = sample()
    frame["WGTP"] = [0, *generator.integers(20, 90, 299)]
    replicates = pd.DataFrame(factors(generator) * frame[["WGTP"]].to_numpy() + 0.01).rename(
        columns=lambda k: f"WGTP{k + 1}"
    )
    spec = drafted(project, project.write("acs.csv", frame.join(replicates)).folder / "acs.csv")
    assert spec["design"] == {"weight": "WGTP", "replicates": keys | {"columns": "WGTP[0-9]*"}}
    assert "WGTP1" not in spec["variables"]
    assert "replicate" not in project.warnings()


def test_labels_find_the_weight_and_rivals_are_listed(project):
    generator, frame = sample()
    frame = frame.assign(**{name: generator.uniform(50, 99, 300) for name in ("weight", "v7", "v8", "growth")})
    labels = {"weight": "Body weight (kg)", "v7": "Diary weight", "v8": "Final person weight"}
    pyreadstat.write_sav(frame, project.folder / "s.sav", column_labels=labels)
    assert (
        "could also be v7 (Diary weight)."
        in crossfoot("init", project.folder / "s.sav", "--dir", project.folder).output
    )
    assert tomllib.loads(project.spec.read_text())["design"]["weight"] == "v8"


def test_weights_that_average_one_are_not_rounded_and_a_blank_one_is_zero(project):
    generator, frame = sample()
    frame["wt"] = [None, *generator.uniform(0.3, 1.7, 299)]
    spec = drafted(project, project.write("poll.csv", frame).folder / "poll.csv")
    assert spec["integer_weights"] == {"method": "none"}
    assert project.account() == {"read": 300, "base weight 0": 1, "tabulated": 299}


def test_second_headers_and_failed_cells_are_drafted_away(project):
    lines = "".join(f"{k},{'AB'[k % 2] if k else '#REF!'},{k or '#DIV/0!'}\n" for k in range(40))
    spec = drafted(
        project, project.write("web.csv", f"id,g,x\nNumber,Your region,Your age?\n{lines}").folder / "web.csv"
    )
    assert spec["census"]["first_row"] == 3
    assert [spec["variables"][name]["missing"] for name in "gx"] == [["#REF!"], ["#DIV/0!"]]


@pytest.mark.parametrize("order", [1, -1])
def test_two_files_are_drafted_as_households_and_their_members(project, order):
    files = [SCHOOLS.parent / "households" / name for name in ("households.csv", "persons.csv")][::order]
    spec = drafted(project, *files)
    assert (spec["households"]["id"], spec["census"]["id"]) == ("household", ["household", "person"])
    assert spec["variables"]["rent"]["unit"] == "household"
    assert project.table("households").loc[("Total", "Total", "count"), "n"] == "300"


def test_an_id_with_a_few_repeats_is_pointed_out(project):
    project.write(
        "farms.csv", "farm_id,kind\n" + "".join(f"F{min(number, 97)},{'ab'[number % 2]}\n" for number in range(100))
    )
    said = crossfoot("init", project.folder / "farms.csv", "--dir", project.folder).output
    assert 'farm_id looks like one, and is repeated in 2 records. Set id = "farm_id"' in said


def test_a_typing_error_among_numbers_is_pointed_out(project):
    lines = "".join(f"F{k},{'ab'[k % 2]},{'1O5' if k == 7 else 3 * k}\n" for k in range(100))
    path = project.write("farms.csv", f"farm_id,kind,acres\n{lines}").folder / "farms.csv"
    said = " ".join(crossfoot("init", path, "--dir", project.folder).output.split())
    assert 'acres holds numbers, but for 1 value. If it is an amount, give it type = "number"' in said
    assert "1O5" not in said


@pytest.mark.parametrize(("typed", "problem"), [("44.2l", "pw is not a number"), ("-44.21", "pw is below its minimum")])
@pytest.mark.every_case
def test_a_typing_error_in_the_weight_does_not_make_a_census_of_a_sample(project, typed, problem):
    frame = pd.read_csv(SCHOOLS / "stratified.csv", dtype=str)
    frame.loc[9, "pw"] = typed
    crossfoot("init", project.write("schools.csv", frame).folder / "schools.csv", "--dir", project.folder)
    assert 'weight = "pw"' in project.spec.read_text()
    assert problem in project.refusal(3)
