"""Checks on a release's weights and controls, from its own files."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from crossfoot.methods.arrays import FloatArray, divide
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.statistics.count import Count
from crossfoot.release.account import read_account
from crossfoot.release.checks.tables import places_in
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import RELEASE_FORMAT
from crossfoot.schemas.expectations import Suite, between, equal, near
from crossfoot.schemas.spec import Spec

CONTROL_FIGURES = ("total", "tolerance", "base", "calibrated", "integer", "se")
_NOISE = 1e-8
_AT_ONCE = 2**20  # records


def weight_suites(
    spec: Spec, files: ReleaseFiles, tables: Mapping[str, pd.DataFrame], release_format: int = RELEASE_FORMAT
) -> Iterator[Suite]:
    stored, start, kept, parts = pq.ParquetFile(files.weights), 0, 0, []
    for batch in stored.iter_batches(_AT_ONCE, columns=[name for name in stored.schema_arrow.names if name != "id"]):
        weights = batch.to_pandas()
        is_whole = len(weights) == stored.metadata.num_rows
        yield _bounds(spec, weights, "weights" + f" from record {start + 1:,}" * (not is_whole), start)
        final = weights["calibrated_weight" if spec.integer_weights.method == "none" else "integer_weight"]
        start, kept = start + len(weights), kept + int(np.count_nonzero(final))
        parts.append(float(final.sum()))
    if release_format > 1:
        read, *others = (line.records for line in read_account(files))
        frame = pd.DataFrame({"line": [read, others[-1]], "counted": [sum(others), kept]})
        yield Suite("account", frame, equal("the account of records adds up", "line", "counted"))
    controls = read_csv(files.controls) if spec.calibration else None
    if controls is not None:
        if release_format == 1:  # which took a tolerance of 0 for none
            controls["tolerance"] = controls["tolerance"].replace("0", "")
        achieved = {name: numeric(controls[name]).to_numpy() for name in ("calibrated", "integer")}
        yield from control_suites(spec, controls, achieved, "controls.csv")
    yield from _counts(spec, tables, controls, sum(parts))


def _bounds(spec: Spec, weights: pd.DataFrame, name: str, before: int) -> Suite:
    """A record that started without a weight is blank, and must have stayed so. A lost value is out of range."""
    calibrated = weights["calibrated_weight"].fillna(-1).to_numpy()
    start = weights.get("adjusted_weight", weights["base_weight"]).to_numpy()
    factors = divide(calibrated, start, -1.0)
    factors[(start == 0) & (calibrated == 0)] = np.nan
    frame = pd.DataFrame({"calibrated_weight": np.where(start > 0, calibrated, np.nan), "factor": factors}, copy=False)
    limits = {
        "calibrated_weight": spec.weight_bounds or (0, np.inf),
        "factor": (spec.calibration.factor_bounds or (0, np.inf)) if spec.calibration else (1, 1),
    }
    claim, expectations = "the calibrated weights are within their bounds", []
    for column, (least, most) in limits.items():
        expectations += between(claim, column, least * (1 - _NOISE), most * (1 + _NOISE))
    if spec.integer_weights.method != "none":
        integer = weights["integer_weight"].to_numpy(dtype=np.float64)
        frame["rounded_by"] = np.where(integer == np.rint(integer), integer - calibrated, np.inf)
        claim = "each integer weight is the floor or ceiling of the calibrated one"
        expectations += between(claim, "rounded_by", -1, 1, strict_min=True, strict_max=True)
    return Suite(name, frame, expectations, lambda case: f"weights.parquet, record {before + case + 1}")


def _counts(
    spec: Spec, tables: Mapping[str, pd.DataFrame], controls: pd.DataFrame | None, weight: float
) -> Iterator[Suite]:
    """The sum of the weights is a control too, on every table that counts all records."""
    known, is_rounded = pd.DataFrame({"total": [weight]}), spec.integer_weights.method != "none"
    if controls is not None:
        counts = controls[controls["variable"] == ""]
        levels = counts.drop(columns=["variable", *CONTROL_FIGURES], errors="ignore").replace("", TOTAL)
        known = pd.concat([levels.assign(total=numeric(counts["integer" if is_rounded else "calibrated"])), known])
    known, parts = known.fillna(TOTAL), []
    for table in (table for table in spec.tables if not spec.filter_of(table)):
        counted = [statistic.text for statistic in table.parsed if isinstance(statistic, Count)]
        outside = known.columns.difference([*table.by, "total"])
        matching = known[(known[outside] == TOTAL).all(axis=1)].reindex(columns=[*table.by, "total"], fill_value=TOTAL)
        cells = tables[table.name][tables[table.name]["statistic"].isin(counted)]
        parts.append((table, cells.merge(matching, on=table.by) if table.by else cells.merge(matching, "cross")))
    if parts:
        found, wanted = (
            pd.concat([cells[name] for _, cells in parts], ignore_index=True) for name in ("estimate", "total")
        )
        claim = "the tables' counts agree with the weights and the controls"
        yield near("counts", claim, numeric(found), wanted, _NOISE * wanted * (not is_rounded), places_in(parts))


def control_place(case: int) -> str:
    return f"controls.csv row {case + 2}"


def control_suites(
    spec: Spec, controls: pd.DataFrame, achieved: Mapping[str, FloatArray], source: str
) -> Iterator[Suite]:
    """Whether the totals that the calibrated and the integer weights achieve meet the controls."""
    totals, tolerances = (numeric(controls["total"]).to_numpy(), numeric(controls["tolerance"]).fillna(0).to_numpy())
    is_count, sizes = (
        (controls["variable"] == "").to_numpy(),
        np.maximum(np.abs(totals), numeric(controls["base"]).abs()),
    )
    # A numeric total may be the small difference of large terms, so it is judged by the largest of its kind.
    largest = sizes.groupby(controls["variable"]).transform("max").to_numpy()
    leeways = {"calibrated": tolerances + _NOISE + np.where(is_count, _NOISE * sizes, 1e-7 * largest)}
    if spec.integer_weights.method == "balanced":
        no_whole_number = np.ceil(totals - tolerances) > totals + tolerances
        of_count = np.where(no_whole_number, 1 - 1e-9, tolerances + 1e-6)
        leeways["integer"] = np.where(
            is_count, of_count, np.where(controls["tolerance"] == "", np.inf, leeways["calibrated"])
        )
    for kind, leeway in leeways.items():
        claim = f"the {kind} weights meet the controls ({source})"
        yield near(f"{kind} totals ({source})", claim, achieved[kind], totals, leeway, control_place)
