"""Do the intervals cover? Repeated samples and censuses through the whole chain: python -m benchmarks.study [DRAWS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import show
from crossfoot import methods, synthetic

SCHOOLS = Path(__file__).parent.parent / "examples/schools/population.csv"
SCHOOL_TABLES = (
    [["stype", "awards"], ["poverty", "sch_wide"], ["band", "stype"], ["band", "awards"]],
    ["count", "share", "total(api_stu)", "mean(api00)", "median(api00)"],
)
FARM_TABLES = (
    [["region", "tenure"], ["kind", "size"], ["town", "tenure"], ["town", "kind"], ["block", "tenure"]],
    ["count", "share", "total(sales)", "mean(sales)"],
)
BANDS = {"5 to 30": 5, "30 to 100": 30, "100 to 300": 100, "over 300": 300}


@cache
def schools():
    frame = pd.read_csv(SCHOOLS).rename(columns={"cds": "id"})
    frame["poverty"] = pd.cut(frame["meals"], [-1, 33, 66, 100], labels=["Few", "Some", "Most"])
    frame["band"] = pd.qcut(frame["meals"].rank(method="first"), 16, labels=False)
    return frame.astype(dict.fromkeys(["stype", "awards", "sch_wide", "band"], "category"))


@cache
def farms():
    frame = synthetic.with_size(synthetic.draw_population(12_000, np.random.default_rng(0)))
    return with_classes(frame.assign(id=frame["farm_id"], block=pd.Categorical(np.arange(len(frame)) // 100)))


def with_classes(frame):
    return frame.assign(tenure=pd.Categorical(frame["tenure"], [1, 2, 3]))


def school_controls():
    margins = [schools().groupby(name).size().rename("total").reset_index() for name in ("stype", "poverty")]
    return pd.concat([*margins, pd.DataFrame({"variable": ["api99"], "total": schools()["api99"].sum()})])


def weighted(records, design, controls, seed, **bounds):
    controls = methods.build_controls(records, controls)
    calibration = methods.calibrate(design.weights, controls, **bounds)
    return methods.Survey(
        design, calibration=calibration, rounding=methods.round_balanced(calibration.weights, controls, seed=seed)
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


def full_count(generator, seed):
    """Every farm answers, with errors in its sales and tenure. Its enumerator leans one way on the sales."""
    records = synthetic.take_census(farms().assign(coverage=1.0, tenure=farms()["tenure"].astype(int)), generator)
    second = synthetic.answers(
        farms().assign(tenure=farms()["tenure"].astype(int)).sample(2000, random_state=generator), generator
    )
    records, second = with_classes(records), with_classes(second)
    survey = methods.Survey(methods.build_design(records))
    asked = {"id": "id", "variables": ["sales", "tenure"], "enumerator": "enumerator"}
    return records, survey, methods.match_reinterview(records, second, survey, **asked)


def dual_system_census(generator, seed):
    """Each post-stratum has its own coverage, from 65 to 90%, which a coverage survey estimates."""
    coverage = farms().groupby(["region", "size"], observed=True)["coverage"].transform("mean")
    records = farms()[generator.random(len(farms())) < coverage]
    design = {"post_strata": ["region", "size"], "strata": "region", "clusters": "block", "weight": "weight"}
    estimated = methods.dual_system(records, synthetic.coverage_survey(farms(), records, generator), **design)
    controls = methods.build_controls(records, coverage=estimated)
    calibration = methods.calibrate(np.ones(len(records)), controls)
    totals = [
        total
        for by in FARM_TABLES[0]
        for total in methods.table_totals(records, calibration.weights, by=by, statistics=["count", "total(sales)"])
    ]
    rounding = methods.round_balanced(calibration.weights, controls, seed=seed, balance=totals)
    return records, methods.Survey(methods.build_design(records), calibration=calibration, rounding=rounding), None


SCENARIOS = {
    "Full count with response error": (full_count, farms, FARM_TABLES),
    "Dual-system census": (dual_system_census, farms, FARM_TABLES),
    "Clustered sample": (two_stage_sample, schools, SCHOOL_TABLES),
}


def cells_of(records, survey, reinterview, tables):
    parts = []
    for by in tables[0]:
        cells = methods.tabulate(records, survey, by=by, statistics=tables[1], reinterview=reinterview)
        parts.append(
            cells.assign(cell=cells[by[0]].astype(str) + f" {by[0]}, " + cells[by[1]].astype(str) + f" {by[1]}")
        )
    return pd.concat(parts).drop_duplicates(["cell", "statistic"])[
        ["cell", "statistic", "estimate", "se", "ci_low", "ci_high", "n"]
    ]


def one_draw(task):
    draw, _, tables = SCENARIOS[task[0]]
    with threadpool_limits(1):
        return cells_of(*draw(np.random.default_rng(task[1]), task[1]), tables)


def by_cell(name, draws):
    _, population, tables = SCENARIOS[name]
    truth = cells_of(population(), methods.Survey(methods.build_design(population())), None, tables)
    with ProcessPoolExecutor(2) as pool:
        found = pd.concat(pool.map(one_draw, [(name, seed) for seed in range(1, draws + 1)], chunksize=5))
    found = found.merge(truth[["cell", "statistic", "estimate"]].rename(columns={"estimate": "truth"}))
    found = found.assign(error=(found["estimate"] - found["truth"]) ** 2, variance=found["se"] ** 2)
    found["covered"] = (found["ci_low"] <= found["truth"]) & (found["truth"] <= found["ci_high"])
    means = {"n": "n", "truth": "error", "variance": "variance", "coverage": "covered"}
    cells = found.groupby(["statistic", "cell"]).agg(**{name: (column, "mean") for name, column in means.items()})
    return cells[cells["truth"] > 1e-15].reset_index()  # an exact figure has no error to cover


def main(draws="200", *names):
    for name in (name for name in SCENARIOS if not names or name.split()[0] in names):
        cells, rows = by_cell(name, int(draws)), []
        cells["band"] = pd.cut(cells["n"], [*BANDS.values(), np.inf], labels=list(BANDS), right=False)
        for statistic, part in cells.groupby(cells["statistic"].str.partition("(")[0], sort=False):
            figures = {
                band: f"{100 * one['coverage'].mean():.1f} / {(one['variance'] / one['truth']).mean():.2f} ({len(one)})"
                for band, one in part.groupby("band", observed=True)
            }
            rows.append({"Statistic": statistic, **dict.fromkeys(BANDS, ""), **figures})
        show(f"{name}, {draws} draws: coverage (%) / variance over the true one (cells)", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
