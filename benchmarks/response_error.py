"""Intervals for a full count with enumerator effects, and the estimators' noise: python -m benchmarks.response_error"""

import numpy as np
import pandas as pd

from benchmarks.harness import show
from crossfoot import methods

FARMS, REINTERVIEWS, WORKLOAD, CORRELATION, ERROR, DRAWS = 20_000, 2_000, 100, 0.2, 10.0, 1000


def main():
    generator = np.random.default_rng(1)
    farms = pd.DataFrame({"id": np.arange(FARMS), "acres": generator.lognormal(4, 0.8, FARMS)})
    farms = farms.assign(enumerator=farms["id"] // WORKLOAD, region=pd.Categorical(farms["id"] * 4 // FARMS))
    survey = methods.Survey(methods.build_design(farms))
    table = {"by": ["region"], "statistics": ["total(acres)"]}
    truth = methods.tabulate(farms, survey, **table)["estimate"]
    covered, estimates = {"no reinterview": [], "none": [], "enumerator": []}, []
    for _ in range(DRAWS):
        leanings = generator.normal(0, np.sqrt(CORRELATION), FARMS // WORKLOAD)[farms["enumerator"]]
        census = farms.assign(
            acres=farms["acres"] + ERROR * (leanings + generator.normal(0, np.sqrt(1 - CORRELATION), FARMS))
        )
        second = farms.sample(REINTERVIEWS, random_state=generator)
        second = second.assign(acres=second["acres"] + generator.normal(0, ERROR, REINTERVIEWS))
        for name, results in covered.items():
            options = {"id": "id", "variables": ["acres"], "enumerator": "enumerator", "correlated": name}
            reinterview = (
                None if name == "no reinterview" else methods.match_reinterview(census, second, survey, **options)
            )
            cells = methods.tabulate(census, survey, reinterview=reinterview, **table)
            results.append(truth.between(cells["ci_low"], cells["ci_high"]))
        estimates.append(methods.measurement_variance(reinterview))

    rates = {name: 100 * np.mean(results, axis=0) for name, results in covered.items()}
    show(
        f"Coverage of 95% intervals, {DRAWS} draws",
        [
            {"correlated": name, "Whole country (%)": rate[-1], "Regions (%)": rate[:-1].mean()}
            for name, rate in rates.items()
        ],
    )
    true_value = FARMS * (WORKLOAD - 1) * CORRELATION * ERROR**2
    rows = [
        {
            "Estimator": name,
            "Mean / truth": part["correlated"].mean() / true_value,
            "Spread / truth": part["correlated"].std() / true_value,
            "Mean standard error / spread": part["correlated_se"].mean() / part["correlated"].std(),
        }
        for name, part in pd.concat(estimates).groupby("method", sort=False)
    ]
    show("The estimators of the correlated variance", rows)


if __name__ == "__main__":
    main()
