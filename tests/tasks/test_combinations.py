"""Features that are right alone must be right together."""

import pandas as pd
import pytest

from crossfoot import methods


def census_of(project):
    return pd.read_csv(project.folder / "census.csv", dtype={"county": str})


def figure(project, table, cell, column):
    project.publish()
    return float(project.table(table).loc[cell, column])


def test_made_replicates_keep_the_nonresponse_variance_of_a_stratum_taken_whole(farms):
    farms.write(
        "census.csv",
        census_of(farms).assign(
            n=lambda frame: (
                frame.groupby("region")["id"].transform("size") * frame["region"].map({"North": 1, "South": 10})
            )
        ),
    )
    design = (
        '[nonresponse]\nresponded = "workers > 2"\nclasses = "region"\n[design]\nstrata = '
        '"region"\npopulation_size = "n"'
    )
    farms.edit("survey.toml", '[calibration]\ncontrols = "controls.csv"', design)
    cell = "land", ("North", "Total", "Total", "total(acres)"), "var_sampling"
    linearised = figure(farms, *cell)
    farms.edit("survey.toml", "[design]", '[design]\nreplicates = { method = "jackknife" }')
    assert figure(farms, *cell) == pytest.approx(linearised)
    assert linearised > 0


def test_a_blank_second_answer_to_a_control_variable_is_no_change(farms):
    census = census_of(farms)
    second = census[["id", "acres"]].assign(workers=census["workers"] + [1, -1] * 200)
    farms.write("controls.csv", f"variable,total\n,540\nacres,{1.4 * census['acres'].sum()}\n").write(
        "again.csv", second
    )
    farms.extend('[reinterview]\npath = "again.csv"\nvariables = ["acres", "workers"]\n')
    cell = "labour", ("Total", "Total", "total(workers)"), "var_measurement"
    whole = figure(farms, *cell)
    farms.write("again.csv", second.assign(acres=second["acres"].mask(second.index % 10 == 0)))
    assert figure(farms, *cell) == pytest.approx(whole) == 540 / 2


def test_a_record_that_changes_county_changes_region(farms):
    census = census_of(farms)
    farms.write(
        "again.csv",
        census[["id"]].assign(county=census["county"].mask((census["county"] == "01") & (census.index % 4 == 0), "03")),
    )
    farms.edit(
        "survey.toml",
        '[calibration]\ncontrols = "controls.csv"',
        '[reinterview]\npath = "again.csv"\nvariables = "county"',
    )
    moved = ((census["county"] == "01") & (census.index % 4 == 0)).sum()
    assert figure(farms, "land", ("South", "03", "Total", "count"), "var_measurement") == pytest.approx(moved / 2)
    assert figure(farms, "labour", ("South", "Total", "count"), "var_measurement") == pytest.approx(moved / 2)


def test_the_sampling_variance_of_groups_does_not_depend_on_the_rounding(farms):
    farms.write("census.csv", census_of(farms).assign(home=lambda frame: frame.index // 4, w=3))
    farms.edit(
        "survey.toml",
        '[calibration]\ncontrols = "controls.csv"',
        '[design]\ntype = "census"\nweight = "w"\nsame_weight = "home"',
    )
    cell = "labour", ("Total", "Total", "count"), "var_sampling"
    assert (
        figure(farms, *cell)
        == figure(farms.extend('[integer_weights]\nmethod = "none"\n'), *cell)
        == 100 * 3 * 2 * 4**2
    )


def test_nonrespondents_need_no_stratum_in_the_reinterview(farms):
    census = census_of(farms)
    farms.write("census.csv", census.assign(acres=census["acres"].mask(census.index < 20))).write(
        "again.csv", census[["id", "workers"]].iloc[10:200]
    )
    farms.extend(
        '[nonresponse]\nresponded = "acres IS NOT NULL"\n[reinterview]\npath = "again.csv"\nvariables = '
        '"workers"\nstrata = "size"\n'
    ).publish()
    assert farms.read("internal/reinterview.csv")["pairs"].tolist() == ["180"]


def test_a_total_and_its_variance_use_the_same_rounded_values(farms):
    farms.write("census.csv", census_of(farms).assign(acres=lambda frame: frame.index % 4 / 10)).edit(
        "survey.toml", "min = 0", "decimals = 0"
    )
    assert figure(farms, "land", ("North", "01", "Total", "total(acres)"), "var_sampling") == 0
    assert figure(farms, "land", ("North", "01", "Total", "mean(acres)"), "se") > 0


def test_exported_replicates_give_the_published_variance_back(farms):
    farms.write("census.csv", census_of(farms).assign(w=1.3))
    farms.extend('[design]\nweight = "w"\nreplicates = { method = "bootstrap", count = 30, export = true }\n')
    published = figure(farms, "labour", ("Total", "Total", "total(workers)"), "var_sampling")
    replicates = farms.read("internal/replicate_weights.parquet").set_index("id")
    assert replicates.sum().tolist() == pytest.approx([544] * 30)

    records = census_of(farms).assign(w=farms.read("internal/weights.parquet")["calibrated_weight"])
    scales = farms.read("internal/replicate_scales.csv", dtype=float)["scale"]
    supplied = methods.supply_replicates(replicates, method="bootstrap", scale=scales)
    survey = methods.Survey(methods.build_design(records, weight="w"), replicates=supplied)
    cells = methods.tabulate(records, survey, by=["region"], statistics=["total(workers)"])
    assert cells["var_sampling"].iloc[-1] == pytest.approx(published)


def test_rows_are_numbered_right_in_files_large_enough_to_be_read_in_parallel(project):
    for part, first in (("a", 0), ("b", 400_000)):
        rows = "".join(f"{first + number},{'x' if number == 333_333 else 1},{'-' * 40}\n" for number in range(400_000))
        project.write(f"{part}.csv", f"id,y,filler\n{rows}")
    project.write(
        "survey.toml", 'name = "n"\ncensus = { path = "?.csv", id = "id" }\nvariables.y.type = "number"'
    ).refusal(3)
    assert project.problems()[["file", "row", "id"]].to_numpy().tolist() == [
        ["a.csv", "333335", "333333"],
        ["b.csv", "333335", "733333"],
    ]
