"""Where the values come from."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.businesses import AMOUNTS, LIMITS, PYTHON_RULES, accounts, with_faults
from crossfoot import DataError, SpecError, methods


def farms(count=400, seed=0):
    generator = np.random.default_rng(seed)
    records = pd.DataFrame({"id": np.arange(count), "g": generator.choice(list("ab"), count)})
    records["x"], records["z"] = generator.permutation(count) + 1, generator.permutation(count) + 1
    records["w"] = generator.choice([1.0, 3.0], count)
    return records.assign(y=(records["x"] * generator.uniform(1, 3, count)).round().mask(records["id"] % 4 == 0))


def imputed(records, **block):
    return methods.impute(records, [{"variables": "y", **block}], id="id", weight="w" if "w" in records else None)


def test_the_donor_is_the_nearest_in_rank_within_its_class():
    records = farms()
    sound = records.dropna()
    ranks = pd.DataFrame({name: np.interp(records[name], np.sort(sound[name]), np.arange(len(sound))) for name in "xz"})
    for change in imputed(records, classes="g", match=["x", "z"]).changes.itertuples():
        own, donor = int(change.id), int(change.donor)
        distances = (ranks - ranks.loc[own]).abs().max(axis=1)[sound.index[sound["g"] == records["g"][own]]]
        assert distances[donor] <= distances.min() + 0.3  # between two ranks, the scale is logarithmic
        assert float(change.new) == records["y"][donor]


def test_a_scaled_donor_gives_its_ratio():
    records = farms()
    changes = imputed(records, scale="x").changes.astype({"id": int, "donor": int, "new": float})
    wanted = (records["y"] / records["x"])[changes["donor"]].to_numpy() * records["x"][changes["id"]].to_numpy()
    assert np.abs(changes["new"] - wanted).max() < 1


@pytest.mark.parametrize("block", [{"method": "ratio", "scale": "x"}, {"method": "mean"}])
def test_a_ratio_and_a_mean_are_weighted_within_the_class(block):
    records = farms()
    size = records["x"] if "scale" in block else 1 + 0 * records["x"]
    sums = records.assign(y=records["y"] * records["w"], x=size * records["w"]).dropna().groupby("g").sum()
    wanted = records["y"].fillna(records["g"].map(sums["y"] / sums["x"]) * size)
    assert imputed(records, classes="g", **block).records["y"].to_numpy() == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(("heavy", "weight"), [(1000, 3), (20, 99)])
def test_random_donors_are_drawn_in_proportion_to_their_weights(heavy, weight):
    records = pd.DataFrame({"id": np.arange(8000), "y": np.r_[np.ones(heavy), np.zeros(2000 - heavy), [np.nan] * 6000]})
    found = imputed(records.assign(w=np.where(records["y"] == 1, weight, 1)), method="random").records
    assert found["y"][2000:].mean() == pytest.approx(heavy * weight / (heavy * weight + 2000 - heavy), abs=0.04)


def test_one_donor_does_not_serve_all_of_a_tie():
    records = farms(2000).assign(x=lambda frame: frame["id"] % 4 > 0).astype({"x": int})
    assert imputed(records, match="x").changes["donor"].value_counts().max() < 40
    assert imputed(records.assign(x=1), match="x").changes["donor"].value_counts().max() < 7


def test_a_thin_or_unknown_class_is_dropped_from_the_right():
    records = farms().assign(h=lambda frame: np.where(frame["id"] < 12, "rare", "common"))
    records.loc[16, "h"] = None
    changes = imputed(records, classes=["g", "h"], method="random").changes.astype({"id": int, "donor": int})
    own, given = (records.loc[changes[name]].reset_index() for name in ("id", "donor"))
    assert (own["g"] == given["g"]).all()
    assert (own["h"] == given["h"])[own["h"] == "common"].all()
    assert (given["h"][own["h"] != "common"] == "common").any()


def test_a_later_block_takes_the_records_that_lack_the_scale():
    records = farms().assign(x=lambda frame: frame["x"].mask(frame["id"] < 9))
    blocks = [{"variables": "y", "method": "ratio", "scale": "x"}, {"variables": "y", "method": "random"}]
    assert methods.impute(records, blocks).changes["method"].tolist() == ["random"] * 3 + ["ratio"] * 97


def test_nonrespondents_neither_give_nor_take():
    records = farms().assign(ok=lambda frame: frame["id"] % 3 > 0)
    changes = methods.impute(records, [{"variables": "y"}], id="id", responded="ok").changes
    assert (changes[["id", "donor"]].astype(int) % 3 > 0).all(axis=None)
    assert len(changes) == (records["ok"] & records["y"].isna()).sum()


def test_row_order_changes_nothing_and_a_correction_changes_only_what_it_reaches():
    generator = np.random.default_rng(3)
    records = with_faults(accounts(20_000, generator), generator, 0.2)

    def changes(frame):
        blocks = [{"variables": AMOUNTS, "classes": "sector"}]
        found = methods.impute(frame, blocks, rules=PYTHON_RULES, limits=LIMITS, id="id").changes
        return found.fillna("").set_index(["id", "variable"]).sort_index()

    before = changes(records)
    pd.testing.assert_frame_equal(changes(records.sample(frac=1, random_state=1)), before)
    donor = before["donor"][before["donor"] != ""].iloc[0]
    records.loc[int(donor), "employees"] += 1
    both = pd.concat([before, changes(records).add_suffix(" after")], axis=1)
    moved = both[both["new"] != both["new after"]].index.get_level_values("id")
    reached = both[(both["donor"] == donor) | (both["donor after"] == donor)].index.get_level_values("id")
    assert len(reached)
    assert set(moved) <= set(reached)


def test_thousands_come_before_localisation():
    records = pd.DataFrame({"a": [3, 4000, 5000, 7] + [4] * 20, "b": [1, 2000, 1000, 0] + [2] * 20})
    records = records.assign(c=records["a"] + records["b"], tax=[4, 6, 6000, 7] + [np.nan] * 20)
    records.loc[23, ["a", "b", "c"]] *= 1000
    groups = [{"variables": ["a", "b", "c"], "reference": "tax"}]
    found = methods.impute(records, [{"variables": ["a", "b", "c"]}], rules={"sum": "a + b == c"}, thousands=groups)
    assert found.records["c"][[1, 2, 23]].tolist() == [6, 6000, 6]
    assert found.changes["method"].tolist() == ["thousands"] * 6


def test_rules_that_are_not_linear_are_met_by_solving_or_by_trying_donors():
    generator = np.random.default_rng(0)
    truth = pd.DataFrame({"p": generator.integers(1, 9, 300) / 10, "q": generator.integers(1, 30, 300)})
    truth = truth.assign(
        v=(truth["p"] * truth["q"]).round(1), s=np.ceil(np.sqrt(truth["q"])) + generator.integers(3, size=300)
    )
    records = truth.astype(float)
    records.loc[:19, "v"], records.loc[20:39, "q"], records.loc[40:59, "s"] = np.nan, np.nan, 0
    rules = {"value": "p * q == v", "side": "s * s >= q"}
    found = methods.impute(records, [{"variables": list(truth)}], rules=rules)
    assert found.records[["p", "q", "v"]].to_numpy() == pytest.approx(truth[["p", "q", "v"]].to_numpy())
    assert (found.records["s"] ** 2 >= truth["q"]).all()
    assert len(found.changes) == 60


@pytest.mark.parametrize(
    ("block", "error", "words"),
    [
        ({"variables": "y", "method": "ratio"}, SpecError, "needs a scale"),
        ({"variables": "g", "method": "mean"}, SpecError, "is for numbers"),
        ({"variables": "y", "method": "random", "match": "x"}, SpecError, "match goes with"),
        ({"variables": "y", "clases": "g"}, SpecError, "clases"),
        ({"variables": ["y", "blank"]}, DataError, "has no donor"),
    ],
)
def test_refusals(block, error, words):
    with pytest.raises(error, match=words):
        methods.impute(farms().assign(blank=np.nan), [block])
