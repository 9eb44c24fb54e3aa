"""The stage `round`: calibrated weights into integer weights."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crossfoot.errors import ReleaseError, SpecError, counted
from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.design import groups_of
from crossfoot.methods.rounding import round_balanced, round_independently
from crossfoot.schemas.records import INTEGER_WEIGHTS, handed_on
from crossfoot.tasks.context import Context, Report
from crossfoot.tasks.control_fit import fit_by_margin
from crossfoot.tasks.folders import read_manifest
from crossfoot.tasks.loading import as_arrow, controls_of, same_weight_of, stored, weighting_records
from crossfoot.tasks.stages import BY_NUMBER

_WEIGHTS = "internal/weights.parquet"


def run(context: Context) -> Report:
    spec, view, settings = context.spec, context.view, context.spec.integer_weights
    if settings.method == "none":
        return Report("weights left as they are")
    weights, ids = stored(view, "weights", "calibrated_weight"), view.table("units", ["#id"])[0]
    records = weighting_records(view)
    controls, groups = controls_of(view, records), same_weight_of(view, records)
    previous = _previous(context, settings.revise_from, ids) if settings.revise_from else None
    if settings.method == "independent":
        rounding = round_independently(weights, ids=ids, seed=spec.seed, same_weight=groups)
    else:
        strata = None if controls else groups_of(records, spec.design.strata)
        rounding = round_balanced(
            weights, controls, ids=ids, seed=spec.seed, same_weight=groups, strata=strata, previous=previous
        )
    context.write(
        "integer_weights", [as_arrow(handed_on(INTEGER_WEIGHTS, pd.DataFrame({"integer_weight": rounding.weights})))]
    )

    vanished = int(np.count_nonzero((rounding.weights == 0) & (weights > 0)))
    touched = {
        "rounded to zero": vanished,
        "moved to land the counts": rounding.landed,
        "swapped to narrow numeric controls": rounding.swapped,
    }
    if previous is not None:
        touched[f"changed since release {settings.revise_from}"] = int(np.count_nonzero(previous != rounding.weights))
    tables = {
        "Rounding": [{"records": what, "count": count} for what, count in {"in all": len(weights), **touched}.items()]
    }
    summary: str = settings.method
    if controls:
        fit = controls.achieved(rounding.weights)
        context.write("integer_fit", [pa.table({"integer": fit})])
        tables["Control fit after rounding"] = fit_by_margin(controls, {"integer": fit})
        exact = int(np.count_nonzero((fit == controls.totals) & controls.is_count))
        summary += f"; {exact:,} of {counted(int(controls.is_count.sum()), 'count')} exact"
    summary += "".join(f"; {count:,} {what.split(' to narrow')[0]}" for what, count in touched.items() if count)
    warnings = [
        f"{counted(vanished, 'record')} with a weight below 1 rounded to zero, and so left out of the estimates."
    ] * bool(vanished)
    warnings += [f"The weights that revise_from keeps {BY_NUMBER}"] * (previous is not None and not spec.census.id)
    return Report(summary, warnings, tables)


def _previous(context: Context, number: int, ids: pa.ChunkedArray) -> FloatArray:
    """An earlier release's integer weights for today's records, with NaN for a new one."""
    release = context.folders.release(number)
    digest = context.fingerprinter.of_file(release / _WEIGHTS)
    if read_manifest(release)["outputs"].get(_WEIGHTS) != digest:
        raise ReleaseError(
            f"The weights of release {number} have been altered", remedy="Restore the release from a backup."
        )
    earlier = pq.read_table(release / _WEIGHTS, columns=["id", "integer_weight"])
    if earlier["integer_weight"].null_count:
        raise SpecError(f"integer_weights: revise_from names release {number}, which has no integer weights")
    path = f"releases/{release.name}/{_WEIGHTS}"
    context.put(
        "revised_from",
        {"role": "revise_from", "path": path, "sha256": digest, "bytes": (release / _WEIGHTS).stat().st_size},
    )
    found: FloatArray = (
        earlier["integer_weight"].take(pc.index_in(ids, earlier["id"].combine_chunks())).cast(pa.float64()).to_numpy()
    )
    return found
