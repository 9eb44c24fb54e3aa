import tomllib

import numpy as np
import pandas as pd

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


def test_awkward_columns_still_give_a_spec_that_runs(project):
    frame = pd.DataFrame(
        {
            "Total": ["Total", "Missing"] * 20,
            'Área "ha"': [-99, *np.arange(39) / 4],
            "zip": ["01", "02"] * 20,
            "2nd": ["refused", *range(39)],
            "age": [999, *range(39)],
            "empty": "",
        }
    )
    variables = drafted(project, project.write("odd.csv", frame).folder / "odd.csv")["variables"]
    assert variables["Área_ha"] == {"type": "number", "column": 'Área "ha"', "missing": ["-99"]}
    assert variables["zip"]["levels"] == ["01", "02"]
    assert variables["v2nd"]["missing"] == ["refused"]
    assert "empty" not in variables
    assert 'add missing = ["999"]' in project.spec.read_text()


def test_a_reading_key_can_be_given(project):
    file = project.write("data.csv", "a;b\n1.234;2.500\n").folder / "data.csv"
    assert "--set KEY=VALUE" in crossfoot("init", file, "--dir", project.folder).output
    assert drafted(project, file, "--set", "decimal=,")["census"]["decimal"] == ","
    assert project.table("first").loc[("Total", "total(a)"), "estimate"] == "1234"


def test_row_names_from_r_are_the_id_and_small_codes_are_categories(project):
    lines = "".join(f'"{number}";{number % 2 + 1};{number % 7 + 1},5;{number % 90}\n' for number in range(200))
    spec = drafted(project, project.write("r.csv", f'"";"gender2";"WTMEC";"age"\n{lines}').folder / "r.csv")
    assert (spec["census"]["id"], spec["design"]["weight"]) == ("unnamed", "WTMEC")
    assert (spec["tables"][0]["by"], spec["tables"][0]["statistics"][1]) == (["gender2"], "total(age)")
