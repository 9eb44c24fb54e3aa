"""Each expectation catches a fault planted in the files about to be published."""

import pandas as pd
import pytest

from crossfoot.methods.cells.layout import Layout
from crossfoot.methods.cells.quantities import Quantity
from crossfoot.methods.cells.values import CellValues
from crossfoot.tasks.audit import work as audit


def in_tables(name, keys, column, change, sides=("internal", "public")):
    def plant(folder):
        for side in sides:
            path = folder / side / "tables" / f"{name}.csv"
            cells = pd.read_csv(path, dtype=str, keep_default_na=False)
            chosen = cells.iloc[:, : len(keys[0])].apply(tuple, axis=1).isin(keys)
            assert chosen.sum() == len(keys)
            if column:
                cells.loc[chosen, column] = cells.loc[chosen, column].map(change)
            cells[chosen | True if column else ~chosen].to_csv(path, index=False)

    return plant


def in_weights(change):
    def plant(folder):
        weights = pd.read_parquet(folder / "internal/weights.parquet")
        change(weights)
        weights.to_parquet(folder / "internal/weights.parquet")

    return plant


def in_controls(folder):
    controls = pd.read_csv(folder / "internal/controls.csv")
    controls.loc[0, "integer"] += 1
    controls.to_csv(folder / "internal/controls.csv", index=False)


def plus_one(text):
    return str(int(text) + 1)


def swap_weights(weights):
    """Between regions, so that the sum of the weights stays as it is."""
    ups = weights["integer_weight"] == 2
    weights["integer_weight"] = (1 + (pd.Series(range(len(weights))) < ups.sum())).to_numpy()


def set_first(column, value):
    def change(weights):
        weights.loc[0, column] = value

    return change


OWNERS = [(region, tenure, "count") for region in ("North", "Total") for tenure in ("Owner", "Total")]
FAULTS = {
    "a count": (
        in_tables("land", [("North", "01", "Small", "count")], "estimate", plus_one),
        "add up to their margins",
    ),
    "a hair": (
        in_tables("land", [("North", "01", "Small", "total(acres)")], "estimate", lambda t: t + "0000000001"),
        "add up",
    ),
    "a blank": (in_tables("land", [("North", "01", "Small", "count")], "estimate", lambda _: ""), "add up"),
    "a lost margin": (in_tables("labour", [("North", "Total", "total(workers)")], None, None), "add up"),
    "a whole table": (in_tables("labour", OWNERS, "estimate", plus_one), "agree on the cells that they share"),
    "against the controls": (
        in_tables("labour", OWNERS, "estimate", plus_one),
        "agree with the weights and the controls",
    ),
    "an error": (in_tables("labour", [OWNERS[0]], "se", lambda _: "1.5"), "root of the sum of its variances"),
    "a public figure": (in_tables("labour", [OWNERS[0]], "estimate", plus_one, ["public"]), "each public figure"),
    "the reported fit": (in_controls, "integer weights meet the controls (controls.csv)"),
    "integer weights": (in_weights(swap_weights), "integer weights meet the controls (added up from the records)"),
    "a calibrated weight": (
        in_weights(set_first("calibrated_weight", 1.01)),
        "calibrated weights meet the controls (added",
    ),
    "the ids": (in_weights(set_first("id", "F0001")), "added up from the records"),
    "a bound": (in_weights(set_first("calibrated_weight", 0.99)), "within their bounds"),
    "a far integer": (in_weights(set_first("integer_weight", 3)), "floor or ceiling"),
}


def after_writing(monkeypatch, *plants):
    write, weights_writer = audit.write_other_files, audit.weights_writer

    def write_weights_first(*arguments):
        weights_writer(*arguments)()
        return lambda: None

    def write_and_plant(view, files, *others):
        warnings = write(view, files, *others)
        for plant in plants:
            plant(files.folder)
        return warnings

    monkeypatch.setattr(audit, "weights_writer", write_weights_first)
    monkeypatch.setattr(audit, "write_other_files", write_and_plant)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_blocks_the_release(farms, monkeypatch, fault):
    plant, words = FAULTS[fault]
    after_writing(monkeypatch, plant)
    assert words in farms.refusal(5)
    assert not farms.releases


def test_counties_in_one_table_must_add_up_to_regions_in_another(farms, monkeypatch):
    farms.edit("survey.toml", '["region", "county", "size"]', '["county"]')
    up, down = (
        in_tables("land", [(county, "count")], "estimate", lambda t, s=step: str(int(t) + s))
        for county, step in (("01", 1), ("03", -1))
    )
    after_writing(monkeypatch, up, down)
    assert "labour: count at region = North, tenure = Total" in farms.refusal(5)


@pytest.mark.parametrize("method", ["independent", "none"])
def test_other_roundings_pass_without_exact_controls(farms, method):
    farms.extend(f'[integer_weights]\nmethod = "{method}"\n').publish()
    cells = farms.table("labour")
    assert (cells["estimate"] == cells["estimate_unrounded"]).all() == (method == "none")
    assert farms.read("internal/weights.parquet")["integer_weight"].isna().all() == (method == "none")


def forgets_a_record(monkeypatch):
    place = Layout.place
    monkeypatch.setattr(
        Layout, "place", lambda self, records, chosen: place(self, records, chosen & (records.index > 0))
    )


def swaps_two_levels(monkeypatch):
    frame = Layout.frame
    swap = {"Small": "Large", "Large": "Small"}
    monkeypatch.setattr(Layout, "frame", lambda self: frame(self).astype("str").replace(swap))


def doubles_the_amounts(monkeypatch):
    monkeypatch.setattr("crossfoot.methods.cells.values.numbers", lambda records, name: 2.0 * records[name].to_numpy())


def inverts_the_ratios(monkeypatch):
    monkeypatch.setattr(CellValues, "ratio", lambda _, above, below, bases=None: Quantity(below, above, bases))


@pytest.mark.parametrize("fault", [forgets_a_record, swaps_two_levels, doubles_the_amounts, inverts_the_ratios])
def test_a_broken_tabulation_is_caught_though_its_tables_add_up(farms, monkeypatch, fault):
    fault(monkeypatch)
    output = farms.refusal(5)
    assert "the tables' figures are those that the records add up to" in output
    assert "add up to their margins" not in output
