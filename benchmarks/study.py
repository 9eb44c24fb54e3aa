"""Do the intervals cover? Repeated samples and censuses through the whole chain: python -m benchmarks.study [DRAWS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import show
from crossfoot import methods, synthetic

SCHOOLS = Path(__file__).parent.parent / "examples/schools/population.csv"
SCHOOL_TABLES = [["stype", "awards"], ["poverty", "sch_wide"]], ["count", "share", "total(api_stu)", "mean(api00)"]
FARM_TABLES = [["region", "tenure"], ["kind", "organic"]], ["count", "share", "total(sales)", "mean(sales)"]


@cache
def schools():
    frame = pd.read_csv(SCHOOLS).rename(columns={"cds": "id"})
    frame["poverty"] = pd.cut(frame["meals"], [-1, 33, 66, 100], labels=["Few", "Some", "Most"])
    return frame.astype(dict.fromkeys(["stype", "awards", "sch_wide"], "category"))


@cache
def farms():
    frame = synthetic.with_size(synthetic.draw_population(20_000, np.random.default_rng(0)))
    return frame.assign(id=frame["farm_id"])


def school_controls():
    margins = [schools().groupby(name).size().rename("total").reset_index() for name in ("stype", "poverty")]
    return pd.concat([*margins, pd.DataFrame({"variable": ["api99"], "total": schools()["api99"].sum()})])


def weighted(records, design, controls, seed, **bounds):
    controls = methods.build_controls(records, controls)
    calibration = methods.calibrate(design.weights, controls, **bounds)
    return methods.Survey(
        design, calibration=calibration, rounding=methods.round_balanced(calibration.weights, controls, seed=seed)
    )


def stratified_sample(generator, seed):
    population = schools().assign(size=lambda frame: frame.groupby("stype")["id"].transform("size"))
    records = population.groupby("stype").sample(400, random_state=generator)
    return (
        records,
        weighted(
            records, methods.build_design(records, strata="stype", population_size="size"), school_controls(), seed
        ),
        None,
    )


def two_stage_sample(generator, seed):
    """The 13 largest districts for certain and 250 of the others; then up to 8 schools in each, 40 in the largest."""
    population = schools().assign(schools=lambda frame: frame.groupby("dnum")["id"].transform("size"))
    population["large"] = population["schools"] >= 43
    population["districts"] = population.groupby("large")["dnum"].transform("nunique")
    chosen = generator.choice(population.loc[~population["large"], "dnum"].unique(), 250, replace=False)
    records = population[population["large"] | population["dnum"].isin(chosen)].sample(frac=1, random_state=generator)
    records = records[records.groupby("dnum").cumcount() < np.where(records["large"], 40, 8)]
    design = methods.build_design(
        records, strata="large", clusters=["dnum", "id"], population_size=["districts", "schools"]
    )
    return records, weighted(records, design, school_controls(), seed), None


def school_census(generator, seed):
    """Poor and high schools are missed more often, and each of 100 enumerators leans one way on the index."""
    population = schools()
    coverage = 0.9 * np.where(population["stype"] == "H", 0.8, 1) * np.where(population["poverty"] == "Most", 0.8, 1)
    found = population[generator.random(len(population)) < coverage]
    enumerator = generator.integers(100, size=len(found))
    errors = generator.normal(0, 10, 100)[enumerator] + generator.normal(0, np.sqrt(20**2 - 10**2), len(found))
    records = found.assign(enumerator=enumerator, api00=found["api00"] + errors)
    second = found.sample(1500, random_state=generator)
    second = second.assign(api00=second["api00"] + generator.normal(0, 20, len(second)))
    survey = weighted(records, methods.build_design(records), school_controls(), seed, weight_bounds=(1, 6))
    return (
        records,
        survey,
        methods.match_reinterview(records, second, survey, id="id", variables=["api00"], enumerator="enumerator"),
    )


def farm_census(generator, seed, more=()):
    """The demo's census and its two-stage reinterview."""
    records = synthetic.take_census(farms(), generator)
    second = synthetic.reinterview(farms(), records, generator, 2500).rename(columns={"farm_id": "id"})
    extra = [farms().groupby(by).size().rename("total").reset_index() for by in more]
    controls = pd.concat([synthetic.true_controls(farms(), records), *extra])
    records, second = (frame.astype({"tenure": "category"}) for frame in (records, second))
    survey = weighted(records, methods.build_design(records), controls, seed, weight_bounds=(1, 6))
    design = {"strata": "region", "clusters": "town", "enumerator": "enumerator"}
    return (
        records,
        survey,
        methods.match_reinterview(records, second, survey, id="id", variables=["sales", "tenure"], **design),
    )


SCENARIOS = {
    "Schools, stratified sample": (stratified_sample, schools, SCHOOL_TABLES),
    "Schools, two-stage sample": (two_stage_sample, schools, SCHOOL_TABLES),
    "Schools, census with response error": (school_census, schools, SCHOOL_TABLES),
    "Farms, census with response error": (farm_census, farms, FARM_TABLES),
    "The same, also controlled by kind and size": (partial(farm_census, more=[["kind", "size"]]), farms, FARM_TABLES),
}


def cells_of(records, survey, reinterview, tables):
    parts = []
    for by in tables[0]:
        cells = methods.tabulate(records, survey, by=by, statistics=tables[1], reinterview=reinterview)
        parts.append(
            cells.assign(cell=cells[by[0]].astype(str) + f" {by[0]}, " + cells[by[1]].astype(str) + f" {by[1]}")
        )
    return pd.concat(parts)[["cell", "statistic", "estimate", "se", "ci_low", "ci_high", "n"]]


def one_draw(task):
    draw, _, tables = SCENARIOS[task[0]]
    with threadpool_limits(1):
        return cells_of(*draw(np.random.default_rng(task[1]), task[1]), tables)


def by_cell(name, draws):
    _, population, tables = SCENARIOS[name]
    truth = cells_of(population(), methods.Survey(methods.build_design(population())), None, tables)
    with ProcessPoolExecutor(2) as pool:
        found = pd.concat(pool.map(one_draw, [(name, seed) for seed in range(1, draws + 1)], chunksize=20))
    found = found.merge(truth[["cell", "statistic", "estimate"]].rename(columns={"estimate": "truth"}))
    found = found.assign(error=found["estimate"] - found["truth"], variance=found["se"] ** 2)
    found["covered"] = (found["ci_low"] <= found["truth"]) & (found["truth"] <= found["ci_high"])
    cells = found.groupby(["statistic", "cell"]).agg(
        n=("n", "mean"),
        bias=("error", "mean"),
        spread=("error", "std"),
        variance=("variance", "mean"),
        coverage=("covered", "mean"),
    )
    return cells[cells["spread"] > 1e-9].reset_index()  # a control has no error to cover


def main(draws="600"):
    rows, outliers = [], []
    for name in SCENARIOS:
        cells = by_cell(name, int(draws))
        cells = cells.assign(
            bias=cells["bias"] / cells["spread"],
            ratio=cells["variance"] / cells["spread"] ** 2,
            coverage=100 * cells["coverage"],
        )
        for (is_small, statistic), part in cells.groupby([cells["n"] < 100, cells["statistic"].str.partition("(")[0]]):
            rows.append(
                {
                    "Design": name,
                    "Records": "under 100" if is_small else "100 or more",
                    "Statistic": statistic,
                    "Cells": len(part),
                    "Worst bias / sd": round(part["bias"].abs().max(), 2),
                    "Variance ratio": round(part["ratio"].mean(), 2),
                    "Coverage (%)": "{:.1f} ({:.1f} to {:.1f})".format(*part["coverage"].agg(["mean", "min", "max"])),
                }
            )
        outliers += (
            cells[(cells["n"] >= 100) & ~cells["coverage"].between(93, 97)].assign(design=name).to_dict("records")
        )
    show(f"{draws} draws of each design", rows)
    show(
        "Cells of 100 records or more outside 93 to 97%",
        [
            {key: row[key] for key in ("design", "statistic", "cell", "n", "bias", "ratio", "coverage")}
            for row in outliers
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
