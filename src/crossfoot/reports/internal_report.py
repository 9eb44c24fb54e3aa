"""internal/report.html: how the run went, for the methodologist who signs it off."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from markupsafe import Markup

from crossfoot.engine.report import StageOutcome
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.tables.columns import VARIANCE_COLUMNS
from crossfoot.methods.tables.sources import ROUNDING, SOURCES
from crossfoot.release.account import read_account
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.diff import Changes
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.manifest import Manifest
from crossfoot.reports import notes
from crossfoot.reports.charts import histograms, shares_chart, split_chart
from crossfoot.reports.pages import write_page
from crossfoot.schemas.spec import Spec

_MOST_ROWS, _MOST_HEADLINES, _WORST_CONTROLS, _BINS = 200, 30, 10, 40
_MOST_REVIEWED, _MOST_CHARTS = 10, 60
_PARTS = [source.name.capitalize() for source in SOURCES]
_TEXT = ("variable", "level", "method", "quantity", "note", "in_tables")


def write_report(
    files: ReleaseFiles,
    spec: Spec,
    edition: notes.Edition,
    manifest: Manifest,
    stages: Sequence[StageOutcome],
    changes: Changes | None,
    weights: Sequence[dict[str, Any]],
) -> None:
    """`stages` are the run's outcomes, and `changes` the comparison with the last release, if there is one.

    `weights` is what `binned_weights` gives.
    """
    headlines = _headlines(spec, files)
    varying = [row for row in headlines if row["standard error"] > 0]
    split = [
        {
            "figure": f"{row['table']}: {row['figure']}",
            "part": part,
            "share": np.nan_to_num(row[f"{part.lower()} (%)"]) / 100,
        }
        for row in varying
        for part in _PARTS
    ]
    write_page(
        files.report,
        "report.html",
        title=spec.title or spec.name,
        edition=edition.name,
        manifest=manifest,
        approval=spec.release.approval,
        account=[line for line in read_account(files) if line.records],
        stages={stage.name: stage for stage in stages},
        tables={title: rows for stage in stages for title, rows in stage.report.tables.items()},
        corrections=_rows(files.corrections, as_text=True),
        distributions=_distributions(spec, files.distributions),
        review=_rows(files.review, as_text=True, most=_MOST_REVIEWED),
        worst_controls=_worst_controls(files.controls),
        coverage=_rows(files.coverage, spec.coverage.post_strata if spec.coverage else ()),
        suppression=_suppression(files.suppression),
        weights_charts=histograms(weights),
        errors=edition.errors,
        headlines=headlines,
        split_chart=split_chart(split, _PARTS) if split else None,
        agreement=_rows(files.reinterview),
        estimators=_rows(files.measurement_variance),
        analyses={analysis.name: _rows(files.analysis(analysis.name)) for analysis in spec.analyses},
        changes=changes,
        moved=changes.moved.rename(columns={"errors": "in standard errors"}).to_dict("records") if changes else [],
    )


def _rows(path: Path, texts: Sequence[str] = _TEXT, *, as_text: bool = False, most: int = _MOST_ROWS) -> dict[str, Any]:
    """The first rows of a file without its empty columns, and how many it has."""
    if not path.exists():
        return {"rows": [], "count": 0, "file": path.name}
    frame = read_csv(path)
    shown = frame.head(most).loc[:, (frame != "").any()]
    shown = shown.assign(**{name: numeric(shown[name]) for name in shown.columns if not as_text and name not in texts})
    return {
        "rows": shown.rename(columns=lambda name: name.replace("_", " ")).to_dict("records"),
        "count": len(frame),
        "file": path.name,
    }


def _distributions(spec: Spec, path: Path) -> list[Markup]:
    """A chart for each variable in which something was imputed."""
    if not path.exists():
        return []
    sets, shares = ["Reported", "Imputed", "Final"], read_csv(path)
    shares = shares[shares["imputed"] != ""]
    shares = shares.assign(**{name: numeric(shares[name.lower()]).fillna(0) for name in sets})
    return [
        shares_chart(own.melt("class", sets, "set", "share").to_dict("records"), spec.label(name), sets)
        for name, own in list(shares.groupby("variable", sort=False))[:_MOST_CHARTS]
    ]


def _suppression(path: Path) -> dict[str, list[dict[str, Any]]]:
    if not path.exists():
        return {"reasons": [], "given_away": []}
    hidden = read_csv(path)
    given_away = hidden[hidden["given_away"] == "true"].drop(columns="given_away").head(_MOST_ROWS)
    return {
        "reasons": hidden["reason"].value_counts().rename("figures").reset_index().to_dict("records"),
        "given_away": given_away.to_dict("records"),
    }


def _worst_controls(path: Path) -> list[dict[str, Any]]:
    if not path.exists():
        return []
    controls = read_csv(path)
    figures = {name: numeric(controls[name]) for name in ("total", "base", "calibrated", "integer")}
    misses = 100 * (
        figures["integer"].fillna(figures["calibrated"]) / figures["total"].where(figures["total"] != 0) - 1
    )
    worst = misses.abs()[misses.abs() > 1e-6].nlargest(_WORST_CONTROLS).index
    shown = (
        controls.drop(columns=["tolerance", "se"], errors="ignore").assign(**figures, **{"miss (%)": misses}).loc[worst]
    )
    rows: list[dict[str, Any]] = shown.loc[:, (shown != "").any()].to_dict("records")
    return rows


def binned_weights(path: Path) -> list[dict[str, Any]]:
    table = pq.ParquetFile(path).read(["base_weight", "calibrated_weight", "integer_weight"])
    live = table["calibrated_weight"].to_numpy() > 0
    live = slice(None) if live.all() else live
    sets = {
        name.replace("_", " ").capitalize(): table[name].to_numpy()[live]
        for name in table.column_names
        if not table[name].null_count
    }
    low, high = min(values.min() for values in sets.values()), max(values.max() for values in sets.values())
    edges, rows = np.linspace(*((low, high) if high > low else (low - 0.5, high + 0.5)), _BINS + 1), []
    with ThreadPoolExecutor() as pool:
        binned = pool.map(lambda values: np.histogram(values, edges)[0], sets.values())
    for name, counts in zip(sets, binned, strict=True):
        rows += [
            {"weight": name, "low": a, "high": b, "records": n}
            for a, b, n in zip(edges[:-1].tolist(), edges[1:].tolist(), counts.tolist(), strict=True)
        ]
    return rows


def _headlines(spec: Spec, files: ReleaseFiles) -> list[dict[str, Any]]:
    """Each statistic's overall figure, or its first margin if only rounding can move the overall one."""
    rows = []
    for table in spec.tables:
        cells = read_csv(files.table(table.name, "internal"))
        others = sum(numeric(cells[source.column]).fillna(0) for source in SOURCES if source is not ROUNDING)
        cells = cells.assign(depth=(cells[table.by] != TOTAL).sum(axis=1), is_fixed=others == 0)
        chosen = cells.sort_values(["is_fixed", "depth"], kind="stable").drop_duplicates("statistic").sort_index()
        for cell in chosen.to_dict("records"):
            place = ", ".join(cell[name] for name in table.by if cell[name] != TOTAL)
            estimate, error, *parts = numeric(
                pd.Series([cell[name] for name in ("estimate", "se", *VARIANCE_COLUMNS)], dtype="str")
            )
            shares = {
                f"{name.lower()} (%)": round(100 * part / error**2, 1) if error else np.nan
                for name, part in zip(_PARTS, parts, strict=True)
            }
            rows.append(
                {
                    "table": table.name,
                    "figure": cell["statistic"] + f" for {place}" * bool(place),
                    "estimate": estimate,
                    "standard error": error,
                    **shares,
                }
            )
    return rows[:_MOST_HEADLINES]
