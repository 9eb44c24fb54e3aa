"""Do the intervals cover after editing and imputation? python -m benchmarks.imputation [DRAWS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.businesses import AMOUNTS, LIMITS, PYTHON_RULES, accounts, with_faults
from benchmarks.harness import show
from crossfoot import methods

STATISTICS = ["total(turnover)", "mean(wages)", "ratio(profit, total_income)", "median(turnover)"]
BY = [["sector", "region"], ["town", "region"]]
MODELS = {
    "Nearest donor": (0.0, {"classes": ["sector"]}),
    "Random donor, scaled": (0.0, {"classes": ["sector"], "method": "random", "scale": "employees"}),
    "Ratio": (0.0, {"classes": ["sector"], "method": "ratio", "scale": "employees"}),
    "Region matters, and is left out": (0.3, {"classes": ["sector"]}),
    "Region matters, and is a class": (0.3, {"classes": ["sector", "region"]}),
}


def faulty(truth, generator):
    """A quarter of the records needs imputing: 15% give only their employees, and 12% of the others slip."""
    records, is_silent = with_faults(truth, generator, 0.12), generator.random(len(truth)) < 0.15
    return records.assign(
        **{name: records[name].mask(is_silent) for name in AMOUNTS[1:]},
        employees=records["employees"].mask(is_silent, truth["employees"]),
    )


def census(truth, generator):
    return faulty(truth, generator).assign(weight=1.0), {"type": "census"}, None


def calibrated_sample(truth, generator):
    """A fifth of the firms with under 8 employees, and half of the others; raked to sector and region."""
    truth = truth.assign(large=truth["employees"] >= 8)
    truth["firms"] = truth.groupby("large")["id"].transform("size")
    drawn = pd.concat(
        part.sample(frac=0.5 if large else 0.2, random_state=generator) for large, part in truth.groupby("large")
    )
    drawn["weight"] = drawn["firms"] / drawn.groupby("large")["id"].transform("size")
    controls = pd.concat(truth.groupby(name).size().rename("total").reset_index() for name in ("sector", "region"))
    return faulty(drawn, generator), {"strata": "large", "population_size": "firms"}, controls


DESIGNS = {"Census": (census, 6_000), "Calibrated sample": (calibrated_sample, 24_000)}


def cells_of(records, survey, imputation=None):
    tables = [methods.tabulate(records, survey, by=by, statistics=STATISTICS, imputation=imputation) for by in BY]
    return pd.concat([tables[0], tables[1][tables[1]["town"] != "Total"]], ignore_index=True)


def one_draw(task):
    (design, size), (regional, model), seed = DESIGNS[task[0]], MODELS[task[1]], task[2]
    generator = np.random.default_rng(seed)
    with threadpool_limits(1):
        truth = accounts(size, generator, regional).assign(town=pd.Categorical(generator.integers(30, size=size)))
        records, settings, controls = design(truth, generator)
        blocks = [{"variables": AMOUNTS, **model}]
        found = methods.impute(records, blocks, rules=PYTHON_RULES, limits=LIMITS, id="id", weight="weight", seed=seed)
        survey = methods.Survey(methods.build_design(found.records, **settings))
        if controls is not None:
            calibration = methods.calibrate(survey.weights, methods.build_controls(found.records, controls))
            survey = methods.Survey(survey.design, calibration=calibration)
        true = cells_of(truth, methods.Survey(methods.build_design(truth)))["estimate"]
        cells, naive = cells_of(found.records, survey, found), cells_of(found.records, survey)
    return cells.assign(
        covered=true.between(cells["ci_low"], cells["ci_high"]),
        naive=true.between(naive["ci_low"], naive["ci_high"]),
        error=(cells["estimate"] - true) ** 2,
        flagged=cells["flag"].str.contains("imputation_bias"),
        mended=found.changes["id"].nunique() / len(records),
    )


def main(draws="100"):
    rows = []
    for design, model in product(DESIGNS, MODELS):
        with ProcessPoolExecutor(2) as pool:
            cells = pd.concat(pool.map(one_draw, [(design, model, seed) for seed in range(int(draws))], chunksize=5))
        row = {"Design": design, "Model": model, "Mended (%)": 100 * cells["mended"].mean()}
        if MODELS[model][0]:
            cells = cells[cells["region"] != "Total"]
        for statistic, part in cells.groupby("statistic", sort=False):
            means = part.assign(variance=part["se"] ** 2).groupby(level=0)[["variance", "error"]].mean()
            ratio = (means["variance"] / means["error"]).median()
            row[statistic.partition("(")[0].capitalize()] = f"{100 * part['covered'].mean():.1f} / {ratio:.2f}"
        totals = cells[cells["statistic"] == STATISTICS[0]]
        row |= {
            "Totals, ignoring it": 100 * totals["naive"].mean(),
            "Totals flagged (%)": 100 * totals["flagged"].mean(),
        }
        rows.append(row)
    show(f"{draws} draws: coverage (%) / variance over the true one", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
