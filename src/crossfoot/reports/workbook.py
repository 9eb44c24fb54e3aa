"""public/tables.xlsx: a cover, linked contents, and a sheet a table. It is made from the public CSV files alone."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from crossfoot import limits
from crossfoot.errors import printable
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.reports import notes
from crossfoot.reports.crosstab import SHOWN, Panel, grouped, panels
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_INK, _PALE = "#12436D", "#EEF3F8"
_TITLE = {"bold": True, "font_size": 14, "font_color": _INK}
_HEAD = {"bold": True, "font_color": "#FFFFFF", "bg_color": _INK, "text_wrap": True, "valign": "bottom"}
_NOTE = {"font_color": "#505A5F"}
_LINK = {"font_color": "#1D70B8", "underline": 1}
_HEADER_ROW, _EXCEL_DIGITS = 4, 15


def write_workbook(path: Path, spec: Spec, tables: Mapping[str, pd.DataFrame], edition: notes.Edition) -> None:
    with xlsxwriter.Workbook(
        path, {"in_memory": True, "default_format_properties": {"font_name": "Arial", "font_size": 10}}
    ) as book:
        book.set_properties({"title": printable(spec.title or spec.name)})
        style = cache(lambda **options: book.add_format(options))
        cover, contents = book.add_worksheet("Cover"), book.add_worksheet("Contents")
        _cover(cover, style, spec, edition, {flag for cells in tables.values() for flag in notes.flags_in(cells)})
        contents.write_string(0, 0, "Contents", style(**_TITLE))
        contents.write_row(2, 0, ["Table", "Title"], style(**_HEAD))
        contents.set_column(0, 0, 12)
        contents.set_column(1, 1, 80)
        for number, table in enumerate(spec.tables, 1):
            sheet = book.add_worksheet(re.sub(r"\s+$", "", f"{number} {table.name}"[:31]))
            contents.write_url(2 + number, 0, f"internal:'{sheet.name}'!A1", style(**_LINK), f"Table {number}")
            contents.write_string(2 + number, 1, table.title or table.name)
            _table(sheet, style, spec, table, tables[table.name], number, edition)
        for sheet in book.worksheets():
            sheet.hide_gridlines(2)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)


def _cover(sheet: Any, style: Any, spec: Spec, edition: notes.Edition, flags: set[str]) -> None:
    sheet.set_column(0, 0, 18)
    sheet.set_column(1, 1, 95)
    sheet.write_string(0, 0, spec.title or spec.name, style(**_TITLE | {"font_size": 18}))
    sheet.write_string(1, 0, edition.name, style(**_NOTE))
    sheet.write_url(2, 0, "internal:'Contents'!A1", style(**_LINK), "Contents")
    for row, (heading, text) in enumerate(
        [*notes.methods_note(spec, edition.errors), *edition.explained, ("", ""), *notes.legend(spec, flags)], 4
    ):
        sheet.set_row(row, 14 * (len(text) // 100 + 1) + 4)
        sheet.write_string(row, 0, heading, style(bold=True, valign="top"))
        sheet.write_string(row, 1, text, style(text_wrap=True, valign="top"))


def _table(
    sheet: Any, style: Any, spec: Spec, table: Table, cells: pd.DataFrame, number: int, edition: notes.Edition
) -> None:
    """The estimates, with their standard errors to the right. One header serves every statistic."""
    sheet.write_string(0, 0, f"Table {number}. {table.title or table.name}", style(**_TITLE))
    sheet.write_string(1, 0, f"{notes.coverage(spec, table, edition)} {edition.errors}".strip(), style(**_NOTE))
    sheet.write_url(2, 0, "internal:'Contents'!A1", style(**_LINK), "Contents")
    if len(cells) > limits.SHOWN_FIGURES:
        sheet.write_string(
            _HEADER_ROW, 0, f"This table has {len(cells):,} figures. They are in tables/{table.name}.csv."
        )
        return
    found = panels(spec, table, cells)
    first, labels = found[0], ["Statistic"] * bool(found[0].across) + list(found[0].stub.columns)
    left, width = len(labels), len(first.columns)
    for place, label in enumerate(labels):
        sheet.write_string(_HEADER_ROW, place, label, style(**_HEAD))
    for start, title in ((left, first.across or "Estimates"), (left + width + 1, "Standard errors")):
        sheet.write_string(_HEADER_ROW - 1, start, title, style(bold=True, font_color=_INK))
        for place, column in enumerate(first.columns):
            sheet.write_string(_HEADER_ROW, start + place, column.heading, style(**_HEAD, align="right"))
    stubs = [pd.Series([panel.title for panel in found])] * bool(first.across) + [
        values for _, values in first.stub.items()
    ]
    for place, values in enumerate(stubs):
        sheet.set_column(place, place, min(max(values.str.len().max(), 10) + 3, 45))
    sheet.set_column(left, left + 2 * width, max(13, min(cells[table.shown_column].str.len().max() * 4 // 3 + 5, 36)))
    sheet.set_column(left + width, left + width, 2)
    sheet.set_row(_HEADER_ROW, 14 * (max(len(column.heading) for column in first.columns) // 14 + 1) + 2)
    sheet.freeze_panes(_HEADER_ROW + 1, left)
    sheet.repeat_rows(_HEADER_ROW - 1, _HEADER_ROW)

    row = _HEADER_ROW + 1
    for panel in found:
        _panel(sheet, style, panel, row, left)
        row += len(panel.stub)
    remarks = [f"{mark}  {meaning}" for mark, meaning in notes.legend(spec, notes.flags_in(cells))]
    remarks += filter(None, [notes.rounding(spec, table, edition)])
    if cells[table.shown_column].map(_is_too_long).any():
        remarks.append(
            f"Figures of over {_EXCEL_DIGITS} digits are stored as text, since a spreadsheet would alter them."
        )
    for place, remark in enumerate(remarks, row + 1):
        sheet.write_string(place, 0, remark, style(**_NOTE))


def _panel(sheet: Any, style: Any, panel: Panel, top: int, left: int) -> None:
    stub = panel.stub.to_numpy().tolist()
    looks = [{"bold": True, "bg_color": _PALE} if TOTAL in labels else {} for labels in stub]
    for row, labels in enumerate(stub):
        for place, label in enumerate([panel.title] * bool(panel.across) + labels):
            sheet.write_string(top + row, place, label, style(**looks[row]))
    for place, column in enumerate(panel.columns):
        rows = zip(*(column.cells[name].tolist() for name in (SHOWN, "se", "flag")), looks, strict=True)
        for row, (shown, error, flag, look) in enumerate(rows, top):
            for text, decimals, symbols, start in (
                (shown, len(shown.partition(".")[2]), notes.ON_ESTIMATE, left),
                (error, column.error_decimals, notes.ON_ERROR, left + len(panel.columns) + 1),
            ):
                marks, is_figure = notes.marks(flag, symbols), start == left
                if text and not (is_figure and _is_too_long(text)):
                    value = float(text + "e-2" * (is_figure and column.is_percent))
                    look_of = style(**look, num_format=_number_format(decimals, column.is_percent, marks))
                    sheet.write_number(row, start + place, value, look_of)
                else:
                    mark = notes.HIDDEN if flag == "suppressed" else notes.NO_FIGURE
                    text = f"{grouped(text)} {marks}".strip() if text else mark
                    sheet.write_string(row, start + place, text, style(**look, align="right"))


def _is_too_long(shown: str) -> bool:
    return len(shown) > _EXCEL_DIGITS and len(shown.replace(".", "").strip("-0")) > _EXCEL_DIGITS


def _number_format(decimals: int, is_percent: bool, marks: str) -> str:
    """A mark is part of the format, so that the cell stays a number."""
    return "#,##0" + ("." + "0" * decimals) * bool(decimals) + "%" * is_percent + f'" {marks}"' * bool(marks)
