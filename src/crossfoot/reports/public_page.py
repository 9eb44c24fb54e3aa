"""public/index.html. It is made from the public CSV files alone, so it cannot show what they hide."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from markupsafe import Markup, escape

from crossfoot import limits
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.release.csv_files import numeric
from crossfoot.release.files import ReleaseFiles
from crossfoot.reports import notes
from crossfoot.reports.charts import interval_chart
from crossfoot.reports.crosstab import SHOWN, Column, Panel, grouped, panels, statistic_in_words
from crossfoot.reports.pages import write_page
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_FORMATS = {"jsonstat": "JSON-stat", "px": "PX", "sdmx": "SDMX-CSV"}
_MOST_POINTS = 30
_VISIBLE_INTERVAL = 0.03  # of the chart's width


def write_public_page(
    files: ReleaseFiles, spec: Spec, tables: Mapping[str, pd.DataFrame], edition: notes.Edition
) -> None:
    write_page(
        files.page,
        "index.html",
        script="find.js",
        title=spec.title or spec.name,
        edition=edition.name,
        tables=[_table(spec, table, tables[table.name], edition, files) for table in spec.tables],
        methods=[*notes.methods_note(spec, edition.errors), *edition.explained],
        errors=edition.errors,
        structure="sdmx" in spec.release.formats and files.structure.relative_to(files.public).as_posix(),
    )


def _table(
    spec: Spec, table: Table, cells: pd.DataFrame, edition: notes.Edition, files: ReleaseFiles
) -> dict[str, Any]:
    found = panels(spec, table, cells) if len(cells) <= limits.FINDABLE_FIGURES else []
    paths = {"CSV": files.table(table.name, "public")}
    paths |= {_FORMATS[form]: files.exchange(table.name, form) for form in spec.release.formats}
    return {
        "title": table.title or table.name,
        "coverage": notes.coverage(spec, table, edition),
        "rounding": notes.rounding(spec, table, edition),
        "figures": len(cells),
        "is_search_only": len(cells) > limits.LISTED_FIGURES,
        "panels": [(panel, _body(panel)) for panel in found],
        "chart": _chart(spec, table, cells),
        "legend": notes.legend(spec, notes.flags_in(cells)),
        "files": {form: path.relative_to(files.public).as_posix() for form, path in paths.items()},
    }


def _body(panel: Panel) -> Markup:
    """The rows, joined here because a template is too slow for 50,000 cells. A repeated outer label is left out."""
    stub, columns = panel.stub.to_numpy().tolist(), [_cells(column) for column in panel.columns]
    rows = []
    for row, labels in enumerate(stub):
        repeats = [
            row and place < len(labels) - 1 and labels[: place + 1] == stub[row - 1][: place + 1]
            for place in range(len(labels))
        ]
        heads = "".join(
            f"<th scope=row{' class=again' if again else ''}>{escape(' '.join(label.splitlines()))}</th>"
            for label, again in zip(labels, repeats, strict=True)
        )
        rows.append(
            f"<tr{' class=total' if TOTAL in labels else ''}>{heads}{''.join(column[row] for column in columns)}</tr>"
        )
    return Markup("\n".join(rows))


def _cells(column: Column) -> list[str]:
    def cell(shown: str, error: str, flag: str) -> str:
        if not shown:
            return f"<td>{notes.HIDDEN if flag == 'suppressed' else notes.NO_FIGURE}</td>"
        mark, spread = notes.marks(flag, notes.ON_ESTIMATE), column.error(error) or notes.NO_FIGURE
        figure = grouped(shown) + f"<sup>{mark}</sup>" * bool(mark)
        return f"<td>{figure}<small>({spread}){notes.marks(flag, notes.ON_ERROR)}</small></td>"

    return list(map(cell, *(column.cells[name].tolist() for name in (SHOWN, "se", "flag"))))


def _chart(spec: Spec, table: Table, cells: pd.DataFrame) -> dict[str, Any] | None:
    """The first statistic, by one classifier, whose intervals are wide enough to be seen."""
    is_level = (cells[table.by] != TOTAL).to_numpy()
    is_usable = (is_level.sum(axis=1) == 1) & (cells["ci_low"] != "").to_numpy()
    figures = {"estimate": "estimate", "low": "ci_low", "high": "ci_high"}
    every = pd.DataFrame({key: numeric(cells[column]) for key, column in figures.items()})
    for statistic in table.parsed:
        is_own = is_usable & (cells["statistic"] == statistic.text).to_numpy()
        for place, name in enumerate(table.by):
            chosen = is_own & is_level[:, place]
            points = every[chosen].assign(label=cells[name][chosen])
            span = points["high"].max() - points["low"].min()
            if (
                2 <= len(points) <= _MOST_POINTS
                and (points["high"] - points["low"]).median() > _VISIBLE_INTERVAL * span
            ):
                what = statistic_in_words(spec, table, statistic)
                caption = f"{what}, by {spec.label(name)}, with {100 * spec.quality.confidence:g}% confidence intervals"
                return {
                    "caption": caption,
                    "svg": interval_chart(points.to_dict("records"), what, is_percent=statistic.is_percent),
                }
    return None
