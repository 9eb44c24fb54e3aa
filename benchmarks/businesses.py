"""Synthetic business accounts whose truth is known, with keying errors and gaps."""

import numpy as np
import pandas as pd

RULES = {
    "income": "turnover + other_income = total_income",
    "costs": "wages + purchases + other_costs = total_costs",
    "profit": "total_costs + profit = total_income",
    "wage-ceiling": "wages <= 120 * employees",
    "wage-floor": "wages >= 10 * employees",
    "margin": "profit <= 0.6 * total_income",
    "side-income": "other_income <= 0.5 * turnover",
    "purchases": "purchases <= 0.9 * turnover",
}
PYTHON_RULES = {name: text.replace(" = ", " == ") for name, text in RULES.items()}
AMOUNTS = [
    "employees",
    "turnover",
    "other_income",
    "total_income",
    "wages",
    "purchases",
    "other_costs",
    "total_costs",
    "profit",
]
LIMITS = dict.fromkeys(AMOUNTS, (0, None)) | {"profit": (-1_000_000, None)}  # Banff wants a bound on each


def accounts(count, generator, regional=0.0):
    """Each meets every rule. `regional` is how much more the firms of the second region turn over."""
    sector, region = generator.integers(8, size=count), generator.integers(2, size=count)
    employees = np.ceil(generator.lognormal(1.5, 0.8, count))
    turnover = np.rint(employees * (90 + 15 * sector) * (1 + regional * region) * generator.lognormal(0, 0.3, count))
    other_income = np.floor(turnover * generator.beta(1.2, 5, count) / 2)
    wages = np.rint(employees * np.clip(generator.normal(45, 12, count), 10, 120))
    purchases = np.floor(turnover * generator.beta(4, 5, count) * 0.9)
    income = turnover + other_income
    other_costs = np.ceil(np.maximum(turnover * generator.beta(3, 15, count), 0.4 * income - wages - purchases + 1))
    costs = wages + purchases + other_costs
    amounts = [employees, turnover, other_income, income, wages, purchases, other_costs, costs, income - costs]
    classes = {"sector": pd.Categorical(sector.astype(str)), "region": pd.Categorical(region.astype(str))}
    return pd.DataFrame({"id": np.arange(count), **classes, **dict(zip(AMOUNTS, amounts, strict=True))})


def with_faults(truth, generator, share, blank=0.3):
    """This share of the records gets one to three faults: a blank, a digit too many or too few, or three zeros."""
    values, rows = truth[AMOUNTS].to_numpy(copy=True), np.flatnonzero(generator.random(len(truth)) < share)
    for chance in (1.0, 0.4, 0.3):
        rows = rows[generator.random(len(rows)) < chance]
        columns = generator.integers(len(AMOUNTS), size=len(rows))
        factors = generator.choice(
            [np.nan, 10, 0.1, 1000], len(rows), p=[blank, *np.array([0.4, 0.4, 0.2]) * (1 - blank)]
        )
        values[rows, columns] = np.floor(truth[AMOUNTS].to_numpy()[rows, columns] * factors)
    return truth.assign(**dict(zip(AMOUNTS, values.T, strict=True)))
