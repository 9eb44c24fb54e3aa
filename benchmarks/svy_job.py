"""svy's part of the job: read, rake, and 103 domain totals with standard errors. Runs in svy's own environment."""

import json
import sys
import time
from pathlib import Path

import polars as pl
import svy

folder, started = Path(sys.argv[1]), time.perf_counter()
margins = {"area_size": ["area", "size"], "region_kind": ["region", "kind"]}
crossed = {name: pl.concat_str(parts, separator="/") for name, parts in margins.items()}
records = pl.read_csv(folder / "census.csv").with_columns(**crossed)
controls = pl.read_csv(folder / "controls.csv").with_columns(**crossed)
sample = svy.Sample(records, svy.Design(stratum="region", wgt="weight"))
read = time.perf_counter()
totals = {name: dict(controls.select(name, "total").drop_nulls().rows()) for name in margins}
raked = sample.weighting.rake(controls=totals, tol=1e-9)
calibrated = time.perf_counter()
estimates = raked.estimation.total("sales", by="province").to_polars()
seconds = {"read": read - started, "calibrate": calibrated - read, "variance": time.perf_counter() - calibrated}
estimates.write_csv(folder / "svy.csv")
print(json.dumps(seconds))
