"""Balanced, independent and plain rounding of one calibrated census: python -m benchmarks.roundings"""

import numpy as np

from benchmarks.harness import show
from crossfoot import methods, synthetic

SEEDS = 400


def main():
    generator = np.random.default_rng(5)
    population = synthetic.draw_population(275_000, generator).sample(33_750, random_state=1).sort_index()
    census = synthetic.with_size(synthetic.take_census(population, generator, 27_000))
    controls = methods.build_controls(census, synthetic.true_controls(population, census))
    weights = methods.calibrate(np.ones(len(census)), controls).weights
    tables = {("town", "tenure"): ["count"], ("region", "organic"): ["count", "total(sales)"]}
    totals = [
        one for by, wanted in tables.items() for one in methods.table_totals(census, weights, by=by, statistics=wanted)
    ]
    roundings = {
        "balanced on tables": np.array(
            [methods.round_balanced(weights, controls, seed=seed, balance=totals).weights for seed in range(SEEDS)]
        ),
        "balanced": np.array([methods.round_balanced(weights, controls, seed=seed).weights for seed in range(SEEDS)]),
        "independent": np.array([methods.round_independently(weights, seed=seed).weights for seed in range(SEEDS)]),
        "plain (nearest)": np.rint(weights)[None],
    }
    rows, fractions = [], weights % 1
    for name, draws in roundings.items():
        misses = np.abs((controls.matrix.T @ draws.T).T / controls.totals - 1)
        errors = 100 * (draws @ census["sales"] / (weights @ census["sales"]) - 1)
        scores = (draws.mean(axis=0) - weights) / np.sqrt(np.maximum(fractions * (1 - fractions), 0.01) / SEEDS)
        rows.append(
            {
                "Rounding": name,
                f"Counts missed, of {controls.is_count.sum()}": round(
                    (misses[:, controls.is_count] > 0).sum(axis=1).mean()
                ),
                "Worst land miss (%)": 100 * misses[:, ~controls.is_count].max(),
                "Sales: bias (%)": errors.mean(),
                "Sales: sd (%)": errors.std(),
                "Records with a detectable bias": int(np.count_nonzero(np.abs(scores) > 4.5)),
            }
        )
    show(f"27,000 synthetic farms, {SEEDS} seeds", rows)


if __name__ == "__main__":
    main()
