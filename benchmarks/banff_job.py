"""Banff's side of the comparison, in an environment of its own: python banff_job.py FILE RULES. It prints JSON last."""

import json
import sys
import time

import banff
import pandas as pd

records, rules = pd.read_parquet(sys.argv[1]).astype({"id": str, "sector": str}), sys.argv[2]
records = records.drop(columns="region").sort_values(["sector", "id"])
shared = {"unit_id": "id", "edits": rules, "accept_negative": True, "seed": 1, "indata": records, "capture": None}
started = time.perf_counter()
status = banff.errorloc(**shared, outstatus="pandas").outstatus
localised = time.perf_counter()
given = banff.donorimp(
    **shared, instatus=status, by="sector", min_donors=10, n=30, presort=True, outdata="pandas"
).outdata
ended = time.perf_counter()
values = records.set_index("id").drop(columns="sector").stack()
changed = pd.MultiIndex.from_frame(status[["id", "FIELDID"]]).isin(values.dropna().index)
seconds = {"localise": localised - started, "all": ended - started}
print(json.dumps(seconds | {"changed": int(changed.sum()), "left": status["id"].nunique() - len(given)}))
