"""Banff's side of the comparison, in an environment of its own: python banff_job.py FILE RULES. It prints JSON last."""

import json
import sys
import time

import banff
import pandas as pd

records = pd.read_parquet(sys.argv[1]).astype({"id": str, "sector": str}).drop(columns="region")
shared = {"unit_id": "id", "edits": sys.argv[2], "accept_negative": True, "presort": True, "capture": None}
started = time.perf_counter()
status = banff.errorloc(**shared, indata=records, seed=1, outstatus="pandas").outstatus
localised = time.perf_counter()
deduced = banff.determin(**shared, indata=records, instatus=status, outdata="pandas", outstatus="pandas")
mended = records.set_index("id")
mended.update(deduced.outdata.set_index("id"))
now = pd.concat([status, deduced.outstatus]).drop_duplicates(["id", "FIELDID"], keep="last")
now["sector"] = now["id"].map(mended["sector"])
given = banff.donorimp(
    **shared, indata=mended.reset_index(), instatus=now, by="sector", min_donors=10, n=30, seed=1, outdata="pandas"
).outdata
ended = time.perf_counter()
reported = records.set_index("id").drop(columns="sector").stack().dropna()
changed = pd.MultiIndex.from_frame(status[["id", "FIELDID"]]).isin(reported.index)
left = now.loc[now["STATUS"] == "FTI", "id"].nunique() - len(given)
print(
    json.dumps({"localise": localised - started, "all": ended - started, "changed": int(changed.sum()), "left": left})
)
