"""Checks on a release's weights and controls, from its own files."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.statistics.count import Count
from crossfoot.release.account import read_account
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import RELEASE_FORMAT
from crossfoot.release.table_checks import over_rows
from crossfoot.schemas.expectations import Check
from crossfoot.schemas.spec import Spec

_FIGURES = ("total", "tolerance", "base", "calibrated", "integer")
_NOISE = 1e-8


def weight_checks(
    spec: Spec, files: ReleaseFiles, tables: Mapping[str, pd.DataFrame], release_format: int = RELEASE_FORMAT
) -> Iterator[Check]:
    names = [name for name in pq.read_schema(files.weights).names if name != "id"]
    weights = pd.read_parquet(files.weights, columns=names)
    calibrated = weights["calibrated_weight"].to_numpy()
    start = weights.get("adjusted_weight", weights["base_weight"]).to_numpy()
    bounds = spec.weight_bounds or (0, np.inf)
    factors = (spec.calibration.factor_bounds or (0, np.inf)) if spec.calibration else (1, 1)
    with np.errstate(invalid="ignore"):
        least, most = np.maximum(start * factors[0], bounds[0]), np.minimum(start * factors[1], bounds[1])
    inside = np.where(
        start > 0, (calibrated >= least * (1 - _NOISE)) & (calibrated <= most * (1 + _NOISE)), calibrated == 0
    )
    yield Check("the calibrated weights are within their bounds", ~inside, _record)

    is_rounded = spec.integer_weights.method != "none"
    final = weights["integer_weight"].to_numpy(dtype=np.float64) if is_rounded else calibrated
    if is_rounded:
        beside = (np.abs(final - calibrated) < 1) & (final % 1 == 0)
        yield Check("each integer weight is the floor or ceiling of the calibrated one", ~beside, _record)

    if release_format > 1:
        read, *others = (line.records for line in read_account(files))
        gaps = np.array([read - sum(others), others[-1] - np.count_nonzero(final)])
        yield Check("the account of records adds up", gaps, lambda _: "account.csv")
    # The sum of the weights is a control on every table that counts all records.
    known = pd.DataFrame({"expected": [final.sum()]})
    if spec.calibration:
        controls = read_csv(files.controls)
        if release_format == 1:  # which took a tolerance of 0 for none
            controls["tolerance"] = controls["tolerance"].replace("0", "")
        yield from control_checks(
            spec,
            controls,
            {name: numeric(controls[name]).to_numpy() for name in ("calibrated", "integer")},
            "controls.csv",
        )
        counts = controls[controls["variable"] == ""]
        levels = counts.drop(columns=["variable", *_FIGURES]).replace("", TOTAL)
        known = pd.concat(
            [levels.assign(expected=numeric(counts["integer" if is_rounded else "calibrated"])), known]
        ).fillna(TOTAL)
    parts = []
    for table in (table for table in spec.tables if not table.where):
        counted = [statistic.text for statistic in table.parsed if isinstance(statistic, Count)]
        outside = known.columns.difference([*table.by, "expected"])
        matching = known[(known[outside] == TOTAL).all(axis=1)].reindex(
            columns=[*table.by, "expected"], fill_value=TOTAL
        )
        cells = tables[table.name][tables[table.name]["statistic"].isin(counted)].merge(matching, on=table.by)
        if counted:
            parts.append(
                (
                    table,
                    cells,
                    ~np.isclose(
                        numeric(cells["estimate"]), cells["expected"], rtol=0 if is_rounded else _NOISE, atol=0
                    ),
                )
            )
    if parts:
        yield over_rows("the tables' counts agree with the weights and the controls", parts)


def _record(case: int) -> str:
    return f"weights.parquet, record {case + 1}"


def control_checks(
    spec: Spec, controls: pd.DataFrame, achieved: Mapping[str, FloatArray], source: str
) -> Iterator[Check]:
    """Whether the totals that the calibrated and the integer weights achieve meet the controls."""
    totals, tolerances = (numeric(controls["total"]).to_numpy(), numeric(controls["tolerance"]).fillna(0).to_numpy())
    is_count = (controls["variable"] == "").to_numpy()
    # A numeric total may be the small difference of large terms, so it is judged by the largest of its kind.
    sizes = (
        np.maximum(np.abs(totals), numeric(controls["base"]).abs())
        .groupby(controls["variable"])
        .transform("max")
        .to_numpy()
    )
    noise = _NOISE + np.where(is_count, _NOISE * np.maximum(np.abs(totals), numeric(controls["base"])), 1e-7 * sizes)

    def place(case: int) -> str:
        return f"controls.csv row {case + 2}"

    yield Check(
        f"the calibrated weights meet the controls ({source})",
        ~(np.abs(achieved["calibrated"] - totals) <= tolerances + noise),
        place,
    )
    if spec.integer_weights.method == "balanced":
        misses = np.abs(achieved["integer"] - totals)
        no_whole_number = np.ceil(totals - tolerances) > totals + tolerances
        met = (misses <= tolerances + np.where(is_count, 1e-6, noise)) | np.where(
            is_count, no_whole_number & (misses < 1), controls["tolerance"] == ""
        )
        yield Check(f"the integer weights meet the controls ({source})", ~met, place)
