"""Whole runs against R survey's figures, which reference/r_survey.R makes."""

import numpy as np
import pandas as pd
import pytest

from crossfoot.methods.variance import linearisation
from tests.projects import ROOT, SCHOOLS

REFERENCE = ROOT / "tests" / "reference"
FIGURES = pd.read_csv(REFERENCE / "r_survey.csv")

STRATIFIED = SCHOOLS / "stratified.csv", 'weight = "pw"\nstrata = "stype"\npopulation_size = "fpc"\n'
CLUSTERED = SCHOOLS / "one_stage.csv", 'weight = "pw"\nclusters = "dnum"\npopulation_size = "fpc"\n'
ZONED = REFERENCE / "zoned.csv", 'weight = "pw"\nstrata = "zone"\nclusters = "dnum"\npopulation_size = "size"\n'
SUPPLIED = REFERENCE / "supplied.csv", 'weight = "pw"\n'
CALIBRATED = f"[calibration]\ncontrols = '{SCHOOLS / 'controls.csv'}'\n"


def supplied(method, more=""):
    return f'replicates = {{ method = "{method}", columns = "rep*"{more} }}\n'


CASES = {
    "stratified": (*STRATIFIED, ""),
    "with_replacement": (STRATIFIED[0], 'weight = "pw"\nstrata = "stype"', ""),
    "one_stage": (*CLUSTERED, ""),
    "two_stage": (SCHOOLS / "two_stage.csv", 'clusters = ["dnum", "cds"]\npopulation_size = ["fpc1", "fpc2"]', ""),
    "three_stage": (
        REFERENCE / "three_stage.csv",
        'clusters = ["cname", "dnum", "cds"]\n',
        'population_size = ["n1", "n2", "n3"]',
    ),
    "linear": (*CLUSTERED, CALIBRATED + 'method = "linear"'),
    "raking": (*CLUSTERED, CALIBRATED),
    "raking_stratified": (*STRATIFIED, CALIBRATED),
    "bounded_linear": (*CLUSTERED, CALIBRATED + 'method = "linear"\nfactor_bounds = [0.6, 1.6]'),
    "bounded_raking": (*CLUSTERED, CALIBRATED + "factor_bounds = [0.6, 1.6]"),
    "logit": (*CLUSTERED, CALIBRATED + 'method = "logit"\nfactor_bounds = [0.6, 1.7]'),
    "weight_bounds": (*STRATIFIED, CALIBRATED + 'method = "linear"\nweight_bounds = [14.8, 45.2]'),
    "same_weight": (*CLUSTERED, 'same_weight = "dnum"\n' + CALIBRATED),
    "lonely_certainty": (*ZONED, 'lonely_psu = "certainty"'),
    "lonely_average": (*ZONED, 'lonely_psu = "average"\n' + CALIBRATED + 'method = "linear"'),
    "lonely_adjust": (*ZONED, 'lonely_psu = "center"'),
    "lonely_collapse": (*ZONED, 'lonely_psu = "collapse"'),
    "joint": (REFERENCE / "pps.csv", 'weight = "pw"\n', f"joint_probabilities = '{REFERENCE / 'pairs.csv'}'"),
    "jackknife": (*CLUSTERED, 'replicates = { method = "jackknife" }'),
    "jackknife_raked": (*STRATIFIED, 'replicates = { method = "jackknife" }\n' + CALIBRATED),
    "supplied_brr": (*SUPPLIED, supplied("brr")),
    "supplied_fay": (*SUPPLIED, supplied("fay", ", rho = 0.3")),
    "supplied_sdr": (*SUPPLIED, supplied("sdr")),
    "supplied_jackknife": (*SUPPLIED, supplied("jackknife")),
    "supplied_scaled": (*SUPPLIED, supplied("jackknife", ", scale = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]")),
    "supplied_bootstrap": (*SUPPLIED, supplied("bootstrap")),
    "supplied_raked": (*SUPPLIED, supplied("brr") + CALIBRATED),
}

SPEC = """
name = "schools"
[census]
path = '{}'
id = "cds"
[variables]
stype = {{ type = "category" }}
awards = {{ type = "category" }}
sch_wide = {{ type = "category" }}
api00 = {{ type = "integer" }}
api99 = {{ type = "integer" }}
enroll = {{ type = "integer" }}
api_stu = {{ type = "integer" }}
[integer_weights]
method = "none"
[[tables]]
name = "main"
by = ["stype", "awards"]
statistics = [
    "count", "share", "total(api_stu)", "mean(api00)", "ratio(api_stu, enroll)",
    "quantile(api00, 0.25)", "quantile(api00, 0.5)",
]
[design]
{}{}
"""


@pytest.mark.parametrize("case", FIGURES["case"].unique())
def test_figures_match_r_survey(project, case):
    assert_like_r(project, case)


@pytest.mark.parametrize("case", ["raking_stratified", "two_stage", "lonely_adjust", "same_weight"])
@pytest.mark.parametrize("widest", [3, 60])
def test_large_strata_and_clusters_give_the_same_figures(project, monkeypatch, case, widest):
    monkeypatch.setattr(linearisation, "_WIDE", widest)
    assert_like_r(project, case)


def assert_like_r(project, case):
    project.write("survey.toml", SPEC.format(*CASES[case])).publish()
    ours = project.read("internal/tables/main.csv", dtype=None, na_values=[""])
    both = FIGURES[FIGURES["case"] == case].merge(ours, on=["stype", "awards", "statistic"], suffixes=("_r", ""))
    assert len(both) >= 20
    both["se"] = np.sqrt(both["var_sampling"]).fillna(both["se"])  # which is blank where R's would be a false zero
    # Small or imprecise cells have intervals of their own, but for a share.
    is_plain = (both["statistic"] == "share") | ((both["n"] >= 30) & (both["cv"].fillna(1) <= 0.1))
    for column in ("estimate", "se", "df", "ci_low", "ci_high", "deff"):
        given = both[both[f"{column}_r"].notna() & (is_plain | (not column.startswith("ci")))]
        close = np.isclose(given[column], given[f"{column}_r"], rtol=2e-6, atol=1e-6)
        assert close.all(), given[~close][["stype", "statistic", column, f"{column}_r"]].to_string()
