"""The whole chain on small, awkward surveys: a release that accounts for every record, or a clear refusal."""

import numpy as np
import pandas as pd
import pytest


def random_survey(project, generator):
    def maybe(chance=0.4):
        return generator.random() < chance

    count = int(generator.integers(6, 70))
    weights = [generator.integers(1, 5, count), generator.uniform(0.2, 2, count), generator.uniform(5, 30, count)]
    census = pd.DataFrame(
        {
            "id": range(count),
            "g": generator.choice(
                ["A", "B", "C", None], count, p=[0.5, 0.3, 0.1, 0.1] if maybe() else [0.6, 0.4, 0, 0]
            ),
            "k": generator.choice(["x", "y", None], count, p=[0.5, 0.4, 0.1] if maybe() else [0.5, 0.5, 0]),
            "x": np.where(generator.random(count) < 0.3 * maybe(), np.nan, generator.integers(0, 50, count)),
            "w": weights[generator.integers(3)] * (generator.random(count) > 0.15 * maybe()),
            "ok": (generator.random(count) > 0.2) * 1,
        }
    )
    more = (
        '[design]\nweight = "w"\n'
        + ['type = "census"\n', 'replicates = { method = "jackknife" }\n', "", ""][generator.integers(4)]
    )
    if has_nonresponse := maybe(0.3):
        more += '[nonresponse]\nresponded = "ok = 1"\n'
    more += f'[integer_weights]\nmethod = "{generator.choice(["balanced", "balanced", "independent", "none"])}"\n'
    true = np.ceil(census["w"] * (generator.uniform(1, 1.5, count) if maybe(0.8) else 1)) * (
        census["g"] != "C" if maybe() else 1
    )
    rows = []
    for by in (["g"], ["k"], ["g", "k"], ["g"]):
        if maybe():
            totals = true.groupby([census[name].fillna("Missing") for name in by]).sum().rename("total").reset_index()
            rows.append(totals[(totals[by] != "Missing").all(axis=1)] if maybe(0.3) else totals)
    rows += [pd.DataFrame({"variable": ["x"], "total": (true * census["x"]).sum()})] * maybe(0.3)
    rows += [pd.DataFrame({"g": ["D"], "total": 0})] * (bool(rows) and maybe(0.3))
    controls = pd.concat(rows).to_csv(index=False) if rows else None
    variables = {
        "g": '{ type = "category", levels = ["A", "B", "C", "D"] }',
        "k": "category",
        "x": "number",
        "ok": "integer",
    }
    statistics = ["count", "share", "total(x)", "mean(x)", "median(x)"]
    project.small(census, variables, more, statistics=statistics, controls=controls)
    return census[(census["w"] > 0) & (census["ok"] >= has_nonresponse)], true


@pytest.mark.parametrize("seed", range(40))
def test_a_release_accounts_for_every_record_or_is_refused(project, seed):
    respondents, true = random_survey(project, np.random.default_rng(seed))
    result = project.run()
    if result.exit_code:
        assert result.exit_code == 4, result.output
        assert len(result.stderr.splitlines()) >= 3  # a cause, a remedy, and that nothing was published
        assert not project.releases
        return
    account, counts = project.account(), project.table("main").xs("count", level="statistic")
    assert account.pop("read") == len(true) == sum(account.values())
    assert account.get("calibrated to 0", 0) <= (true[respondents.index] == 0).sum()
    assert int(counts.loc["Total", "n"]) == account["tabulated"] + account.get("rounded to 0", 0)
    assert int(counts.loc["Total", "n"]) == len(respondents) - account.get("calibrated to 0", 0)
    assert not (project.table("main")["deff"].replace("", None).astype(float) > 1e3).any()
