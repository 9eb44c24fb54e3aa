"""Writing the data files of a release, for the audit to read."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crossfoot.methods.tables import EXACT
from crossfoot.methods.vocabulary import INTERNAL_COLUMNS, PUBLIC_COLUMNS
from crossfoot.reports.csv_files import as_written, write_csv
from crossfoot.schemas.sections import Table
from crossfoot.tasks.context import View
from crossfoot.tasks.folders import private_folder
from crossfoot.tasks.loading import controls_table, stored
from crossfoot.tasks.stages import cells_table

_COPIED = {
    "reinterview_measures": "reinterview",
    "measurement_variance": "measurement_variance",
    "corrections": "corrections",
}


def write_draft(view: View, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    spec, internal = view.spec, private_folder(folder / "internal")
    (folder / "public").mkdir()
    for table in spec.tables:
        _write_table(view, table, folder)
    _write_weights(view, internal)
    if spec.calibration:
        write_csv(_controls(view), internal / "controls.csv")
    for source, name in _COPIED.items():
        if view.has(source):
            write_csv(view.table(source).to_pandas(), internal / f"{name}.csv")
    if spec.analyses:
        for name, rows in view.table("analyses").to_pandas().groupby("analysis", sort=False):
            write_csv(rows.drop(columns="analysis"), internal / "analyses" / f"{name}.csv")


def _write_table(view: View, table: Table, folder: Path) -> None:
    cells = view.table(cells_table(table.name)).to_pandas()
    cells["estimate"] = cells[EXACT].astype("str").fillna(as_written(cells["estimate"]))
    public = cells[[*table.by, *PUBLIC_COLUMNS]]
    if view.spec.disclosure:
        hidden = view.table("suppressed").to_pandas().query("table == @table.name")["position"].to_numpy()
        public.loc[hidden, list(PUBLIC_COLUMNS[1:-1])] = np.nan
        public.loc[hidden, "flag"] = "suppressed"
    write_csv(public, folder / "public" / "tables" / f"{table.name}.csv", numbers=["estimate"])
    write_csv(
        cells[[*table.by, *INTERNAL_COLUMNS]],
        folder / "internal" / "tables" / f"{table.name}.csv",
        numbers=["estimate"],
    )


def _write_weights(view: View, internal: Path) -> None:
    ids = view.table("units", ["#id"])[0]
    integers = view.table("integer_weights")[0] if view.has("integer_weights") else pa.nulls(len(ids), pa.int64())
    weights = view.table("weights").add_column(0, "id", ids).append_column("integer_weight", integers)
    _write_parquet(weights, internal / "weights.parquet")
    if view.spec.design.replicates and view.spec.design.replicates.export:
        rows = stored(view, "replicates", "weight").reshape(-1, len(ids))
        columns = {f"replicate_{number}": row for number, row in enumerate(rows, 1)}
        _write_parquet(pa.table({"id": ids, **columns}), internal / "replicate_weights.parquet")
        write_csv(view.table("replicate_scales").to_pandas(), internal / "replicate_scales.csv")


def _write_parquet(table: pa.Table, path: Path) -> None:
    # In pieces of a fixed size, so that the bytes do not depend on how DuckDB happened to chunk the rows.
    with pq.ParquetWriter(path, table.schema, use_dictionary=["base_weight", "integer_weight"]) as writer:
        for start in range(0, len(table), 2**20):
            writer.write_table(table.slice(start, 2**20).combine_chunks())


def _controls(view: View) -> pd.DataFrame:
    """The controls in the order of their files, with the totals that each set of weights gives."""
    integer = stored(view, "integer_fit", "integer") if view.has("integer_fit") else np.nan
    table = pd.concat([controls_table(view), view.table("control_fit").to_pandas()], axis=1).assign(integer=integer)
    return table.iloc[np.argsort(stored(view, "control_places", "position"))].drop(columns=["#file", "#row"])
