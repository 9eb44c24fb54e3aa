"""A synthetic farm census whose truth is known. No real farm is in it.

Sizes are skewed, towns lie in areas and areas in regions, small farms and some areas are missed more
often, and each enumerator leans one way. The reinterview is by telephone, where nobody leans. The demo's
forms also have gaps and keying errors.
"""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from crossfoot.errors import SpecError

FEWEST_RECORDS = 2_000
SIZES = ["Under 10", "10 to 49", "50 to 179", "180 to 499", "500 or more"]
BREAKS = [10, 50, 180, 500]
KINDS = ["Cereals", "Vegetables", "Fruit", "Vines", "Dairy", "Beef", "Pigs", "Mixed"]
_REGIONS = (
    "North South East West Coast Highlands Plains Lakes Delta Islands Uplands Marches Downs Fens "
    "Moors Vale Forest Heath Sound Ridge"
)
_FARMS_A_TOWN, _FARMS_AN_ENUMERATOR = 340, 100


def draw_population(records: int, generator: np.random.Generator) -> pd.DataFrame:
    """The true values of enough farms to leave about `records` in a census, with each one's `coverage`."""
    count = round(records * 1.25)
    regions = int(np.clip(records // 13_750, 4, 20))
    areas = regions * int(np.clip(records // 6_000, 1, 8))
    towns = max(round(records / _FARMS_A_TOWN), 2 * areas)
    town = np.sort(generator.integers(towns, size=count))
    area = town * areas // towns
    region = area * regions // areas
    acres = np.clip(np.exp(generator.normal(3.7 + generator.normal(0, 0.2, areas)[area], 1.4)), 0.5, 20_000).round(1)
    kind = generator.choice(len(KINDS), count, p=[0.24, 0.1, 0.1, 0.08, 0.1, 0.14, 0.06, 0.18])
    cropped = generator.beta(np.where(kind < 4, 6, 2), 3)
    cropland = np.floor(acres * cropped * 10) / 10
    pasture = np.floor((acres - cropland) * generator.beta(3, 2, count) * 10) / 10
    odds = (
        1.55
        + 0.3 * (np.log(acres) - 3.7)
        + generator.normal(0, 0.3, areas)[area]
        + generator.normal(0, 0.15, len(KINDS))[kind]
    )

    def labelled(codes: np.ndarray, labels: list[str]) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, labels)

    return pd.DataFrame(
        {
            "farm_id": np.arange(count) + 10 ** len(str(count)),
            "region": labelled(region, _REGIONS.split()[:regions]),
            "area": labelled(area, [f"A{number + 1:03d}" for number in range(areas)]),
            "town": labelled(town, [f"T{number + 1:05d}" for number in range(towns)]),
            "kind": labelled(kind, KINDS),
            "tenure": generator.choice([1, 2, 3], count, p=[0.62, 0.14, 0.24]),
            "organic": labelled((generator.random(count) < 0.09) * 1, ["No", "Yes"]),
            "sex": labelled((generator.random(count) < 0.31) * 1, ["Male", "Female"]),
            "age": np.clip(generator.normal(57, 13, count), 18, 95).astype(int),
            "acres": acres,
            "cropland": cropland,
            "pasture": pasture,
            "irrigated": np.floor(cropland * generator.random(count) * (generator.random(count) < 0.2) * 10) / 10,
            "workers": generator.poisson(0.35 * np.sqrt(acres)),
            "cattle": generator.poisson(0.8 * pasture * np.isin(kind, [4, 5, 7])),
            "sales": np.rint(900 * acres**0.9 * generator.lognormal(0, 0.5, count)).astype(int),
            "coverage": np.minimum(1 / (1 + np.exp(-odds)), 0.93),
        }
    )


def answers(farms: pd.DataFrame, generator: np.random.Generator, leanings: np.ndarray | float = 0.0) -> pd.DataFrame:
    """What the farms say at one visit. On average it is the truth; `leanings` are standard normal."""
    count = len(farms)
    slips = generator.random(count) < 0.04
    return farms.assign(
        tenure=np.where(slips, generator.choice([1, 2, 3], count, p=[0.62, 0.14, 0.24]), farms["tenure"]),
        workers=farms["workers"]
        + np.rint(np.clip(generator.normal(0.15 * leanings, 0.5, count), -1, 1)).astype(int) * (farms["workers"] > 0),
        sales=np.rint(
            farms["sales"] * np.clip(1 + 0.05 * leanings + generator.normal(0, 0.12, count), 0.1, 1.9)
        ).astype(int),
    )


def take_census(population: pd.DataFrame, generator: np.random.Generator, records: int | None = None) -> pd.DataFrame:
    """The farms that the census finds, exactly `records` of them if that is given, with their first answers."""
    luck = generator.random(len(population)) / population["coverage"].to_numpy()
    found = (
        population[luck < 1] if records is None else population.iloc[np.sort(np.argpartition(luck, records)[:records])]
    )
    towns = found["town"].cat.codes.to_numpy().astype(np.int64)
    teams = max(round(len(found) / (towns.max() + 1) / _FARMS_AN_ENUMERATOR), 2)
    enumerator = towns * teams + generator.integers(teams, size=len(found))
    leanings = generator.normal(size=enumerator.max() + 1)[enumerator]
    return answers(found, generator, leanings).assign(enumerator=enumerator + 1).drop(columns="coverage")


def with_faults(census: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """As forms come in: some questions left blank, an extra digit here and there, and −1 for "don't know"."""

    def some(share: float) -> np.ndarray:
        return generator.random(len(census)) < share

    land = {
        name: census[name].mask(some(0.01), (census[name] * 10).round(1)).mask(some(0.04))
        for name in ("cropland", "pasture", "irrigated")
    }
    return census.assign(
        **land,
        sales=census["sales"].astype("Int64").mask(some(0.12)),
        workers=census["workers"].astype("Int64").mask(some(0.01), -1).mask(some(0.03)),
        organic=census["organic"].mask(some(0.05)),
    )


def reinterview(
    population: pd.DataFrame, census: pd.DataFrame, generator: np.random.Generator, count: int
) -> pd.DataFrame:
    """A two-stage subsample: towns within each region, then 41 farms in each of those towns."""
    towns = census[["region", "town"]].drop_duplicates().sample(frac=1, random_state=generator)
    towns = towns.groupby("region").head(max(round(count / 41 / towns["region"].nunique()), 2))
    chosen = census[census["town"].isin(towns["town"])].sample(frac=1, random_state=generator).groupby("town").head(41)
    truth = population.loc[chosen.index.sort_values()]
    second = answers(truth, generator).assign(
        operator=generator.integers(1, 31, len(truth)), sales_agreed=truth["sales"]
    )
    return second[["farm_id", "tenure", "workers", "sales", "operator", "sales_agreed"]]


def true_controls(population: pd.DataFrame, census: pd.DataFrame) -> pd.DataFrame:
    """Farms by area and size and by region and kind, and land by region. A cell that the census missed has none."""
    margins = []
    for by in (["area", "size"], ["region", "kind"]):
        whole, seen = (with_size(farms).groupby(by, observed=True).size() for farms in (population, census))
        margins.append(whole[seen.index].rename("total").reset_index())
    land = population.groupby("region", observed=True)["acres"].sum().round(1).rename("total").reset_index()
    return pd.concat([*margins, land.assign(variable="acres")])[["region", "area", "size", "kind", "variable", "total"]]


def coverage_survey(population: pd.DataFrame, census: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """A third of the blocks of about 30 farms, or 600 in a large census, listed again and matched to the census.

    The new listing misses a tenth of the farms, whether or not the census found them. No farm was counted in error.
    """
    block = (population.groupby("town", observed=True).cumcount() // 30).to_numpy()
    farms = with_size(population).assign(block=pd.factorize(population["town"].cat.codes * 10**6.0 + block)[0])
    blocks = farms[["region", "block"]].drop_duplicates()
    drawn = blocks.groupby("region", observed=True).sample(frac=min(1 / 3, 600 / len(blocks)), random_state=generator)
    farms = farms[farms["block"].isin(drawn["block"])]
    found, listed = farms.index.isin(census.index), generator.random(len(farms)) < 0.9
    weights = (blocks["region"].value_counts() / drawn["region"].value_counts()).round(3)[farms["region"]].to_numpy()
    marks = {"e_sample": found, "correct": found, "p_sample": listed, "matched": found & listed}
    sample = farms[["region", "block", "size"]].assign(
        weight=weights, **{name: mark * 1 for name, mark in marks.items()}
    )
    return sample[found | listed]


def land_survey(population: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Each region's land, as an aerial survey with an error of 1% would have it."""
    land = population.groupby("region", observed=True)["acres"].sum()
    totals = (land * generator.normal(1, 0.01, len(land))).round()
    return pd.DataFrame({"variable": "acres", "total": totals, "se": (totals / 100).round()}).reset_index()


def with_size(farms: pd.DataFrame) -> pd.DataFrame:
    return farms.assign(size=pd.Categorical.from_codes(np.searchsorted(BREAKS, farms["acres"], side="right"), SIZES))


@dataclass(frozen=True)
class Demo:
    """The spec, and the true number of farms and their true sales."""

    spec: Path
    farms: int
    sales: int


def write_demo(folder: Path, records: int, seed: int = 2027, *, has_gaps: bool = True) -> Demo:
    """Write the census, a coverage survey, controls, a reinterview, corrections for two keying errors, and the spec."""
    if records < FEWEST_RECORDS:
        raise SpecError(f"The demo needs at least {FEWEST_RECORDS:,} records")
    generator = np.random.default_rng(seed)
    population = draw_population(records, generator)
    census = take_census(population, generator, records)
    second = reinterview(population, census, generator, int(np.clip(records // 8, 0, 8_200)))
    coverage, controls = coverage_survey(population, census, generator), land_survey(population, generator)

    slipped = census.iloc[[10, 20]]
    corrections = (
        slipped[["farm_id"]]
        .rename(columns={"farm_id": "id"})
        .assign(variable="age", old=slipped["age"] * 10, new=slipped["age"], reason="keyed with an extra zero")
    )
    census.loc[slipped.index, "age"] *= 10
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in {
        "census": with_faults(census, generator) if has_gaps else census,
        "reinterview": second,
        "controls": controls,
        "coverage": coverage,
        "corrections": corrections,
    }.items():
        write_plain_csv(frame, folder / f"{name}.csv")
    (folder / "survey.toml").write_text(
        (files("crossfoot") / "demo.toml").read_text(encoding="utf-8"), encoding="utf-8"
    )
    return Demo(folder / "survey.toml", len(population), int(population["sales"].sum()))


def write_plain_csv(frame: pd.DataFrame, path: Path) -> None:
    options = csv.WriteOptions(quoting_style="none", quoting_header="none")
    csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), path, options)
