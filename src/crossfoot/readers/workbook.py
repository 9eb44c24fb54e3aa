"""Excel and OpenDocument workbooks. A cell is read for its value, not for how it is shown."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time
from typing import Any

import pyarrow as pa

from crossfoot import limits
from crossfoot.errors import DataError, listing, suggestion
from crossfoot.readers import grid
from crossfoot.readers.apart import apart
from crossfoot.readers.opened import UNGROUPED, Opened, Request


def open_file(request: Request) -> Opened:
    sheet, rows, warnings = apart(_sheet, request, kind="a workbook")
    header = _header(rows, request)
    if header is None:
        raise DataError(f'{request.name} has no header on the sheet "{sheet}"')

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        return grid.batches(enumerate(rows, 1), header, chosen, request, warnings)

    detected: dict[str, str | int] = {"format": "workbook", "sheet": sheet, "header_row": header.row}
    return Opened(header.names, batches, detected, decimal=request.options.decimal or UNGROUPED, warnings=warnings)


def _header(rows: list[list[str]], request: Request) -> grid.Header | None:
    return grid.find_header(list(enumerate(rows[: grid.HEAD_ROWS + (request.options.header_row or 0)], 1)), request)


def _sheet(request: Request) -> tuple[str, list[list[str]], list[str]]:
    """The sheet that was named, or else the only one with the expected columns."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with request.path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names, wanted = (
        [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet],
        request.options.sheet,
    )

    def rows_of(name: str, most: int | None = None) -> list[list[str]]:
        sheet = book.get_sheet_by_name(name)
        if (sheet.total_height + 1) * (sheet.total_width + 1) > limits.SHEET_CELLS:
            raise DataError(
                f'The sheet "{name}" of {request.name} is past the limit of {limits.SHEET_CELLS:,} cells',
                remedy="Save it as CSV.",
            )
        return [
            [_text(cell, request.options.decimal) for cell in row]
            for row in sheet.to_python(skip_empty_area=False, nrows=most)
        ]

    if wanted is not None:
        name = names[wanted - 1] if isinstance(wanted, int) and wanted <= len(names) else str(wanted)
        if name not in names:
            raise DataError(
                f'{request.name} has no sheet "{wanted}".{suggestion(name, names)}', [f"It has {listing(names, 10)}."]
            )
        return name, rows_of(name), []
    if len(names) > 1:
        headers = {
            name: _header(rows_of(name, grid.HEAD_ROWS + (request.options.header_row or 0)), request) for name in names
        }
        scores = {name: header.matches for name, header in headers.items() if header}
        names = [name for name, score in scores.items() if score == max(scores.values())] or names[:1]
    if len(names) > 1 and request.expected:
        raise DataError(
            f"{request.name} has several sheets that could be meant: {listing(names, 10)}",
            remedy="Name one with sheet.",
        )
    warnings = [f'{request.name} has other sheets than "{names[0]}": {listing(names[1:])}. To read one, set sheet.'] * (
        len(names) > 1
    )
    return names[0], rows_of(names[0]), warnings


def _text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else f"{cell:.15g}"  # Excel's own precision
        return text.replace(".", decimal or ".")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
