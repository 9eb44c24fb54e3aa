"""Excel and OpenDocument workbooks. A cell is read for its value, not for how it is shown."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

import pyarrow as pa

from crossfoot import limits
from crossfoot.errors import DataError, listing, suggestion
from crossfoot.readers import grid
from crossfoot.readers.apart import apart
from crossfoot.readers.header_rows import RowsUnderHeaderError
from crossfoot.readers.joined_files import Row
from crossfoot.readers.lost_cells import Cell, address, lost_cells
from crossfoot.readers.opened import UNGROUPED, Opened, Request


@dataclass
class _Sheet:
    """`spread` has the first cells of the merged ranges that span several rows.

    `heading_ends` has the last row that they reach, by the row in which they start.
    """

    name: str
    rows: list[list[str]]
    warnings: list[str]
    uncomputed: list[Cell]
    spread: list[Cell]
    heading_ends: dict[int, int]


def open_file(request: Request) -> Opened:
    sheet = apart(_read, request, kind="a workbook")
    header = _header(sheet.rows, request)
    if header is None:
        raise DataError(f'{request.name} has no header on the sheet "{sheet.name}"')
    sheet.warnings += grid.check_rows_above(header, [_head(sheet.rows, request)], request)
    if not request.options.first_row and (last := sheet.heading_ends.get(header.row - 1)):
        raise RowsUnderHeaderError(
            f"{request.name} has headings merged down to row {last + 1}: more of the header, and not records",
            remedy=f"Set first_row = {last + 2} to leave them out.",
        )
    grid.refuse_rows_under(header, _head(sheet.rows, request), request)

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        for batch in grid.batches(enumerate(sheet.rows, 1), header, chosen, request, sheet.warnings):
            rows = set(batch[0].to_pylist()) if sheet.uncomputed else set()
            if cells := [address(cell) for cell in sheet.uncomputed if cell[1] in chosen and cell[0] + 1 in rows]:
                raise DataError(
                    f"{request.name} has a formula without a value in {listing(cells)}",
                    remedy="Open it in a spreadsheet, let that work the formulas out, and save it.",
                )
            yield batch

    repeated = defaultdict(list)
    for cell in (cell for cell in sheet.spread if cell[0] + 1 >= header.first):
        repeated[cell[1]].append(address(cell))
    return Opened(
        header.names,
        batches,
        {"format": "workbook", "sheet": sheet.name, "header_row": header.row},
        decimal=request.options.decimal or UNGROUPED,
        warnings=sheet.warnings,
        merged=dict(repeated),
    )


def _head(rows: list[list[str]], request: Request) -> list[Row]:
    return list(enumerate(rows[: grid.head_rows(request)], 1))


def _header(rows: list[list[str]], request: Request) -> grid.Header | None:
    return grid.find_header(_head(rows, request), request)


def _read(request: Request) -> _Sheet:
    """An error cell gets its text, such as #N/A, for validation to judge. A merged range gives each cell its value."""
    name, rows, merged, warnings = _sheet(request)
    lost = lost_cells(request.path, name)
    texts = lost.errors | dict.fromkeys(lost.uncomputed, "0")  # so that a row of formulas is not skipped as blank
    height = max([len(rows), *(row + 1 for row, _ in texts)])
    width = max([*map(len, rows[:1]), *(column + 1 for _, column in texts), 0])
    _refuse_huge(request, name, height * width)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), text in texts.items():
        rows[row][column] = text
    spread: list[Cell] = []
    ends: dict[int, int] = {}
    for (top, left), (bottom, right) in [*merged, *lost.merged]:
        value = rows[top][left] if top < height and left < width else ""
        # A title or a note that stands alone across the table stays in one cell, or it would look like a record.
        if value and (left == right or grid.filled(rows[top]) > 1):
            for cells in rows[top : bottom + 1]:
                cells[left : right + 1] = [value] * len(cells[left : right + 1])
            if bottom > top:
                spread.append((top, left))
                ends[top] = max(bottom, ends.get(top, 0))
    return _Sheet(name, rows, warnings, lost.uncomputed, spread, ends)


def _refuse_huge(request: Request, sheet: str, cells: int) -> None:
    if cells > limits.SHEET_CELLS:
        raise DataError(
            f'The sheet "{sheet}" of {request.name} is past the limit of {limits.SHEET_CELLS:,} cells',
            remedy="Save it as CSV.",
        )


def _sheet(request: Request) -> tuple[str, list[list[str]], list[tuple[Cell, Cell]], list[str]]:
    """The sheet that was named, or else the only one with the expected columns: its rows and merged ranges."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with request.path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names, wanted = (
        [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet],
        request.options.sheet,
    )

    merged = {}

    def rows_of(name: str, most: int | None = None) -> list[list[str]]:
        sheet = book.get_sheet_by_name(name)
        _refuse_huge(request, name, (sheet.total_height + 1) * (sheet.total_width + 1))
        merged[name] = sheet.merged_cell_ranges or []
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
        return name, rows_of(name), merged[name], []
    if len(names) > 1:
        headers = {name: _header(rows_of(name, grid.head_rows(request)), request) for name in names}
        scores = {name: header.matches for name, header in headers.items() if header}
        names = [name for name, score in scores.items() if score == max(scores.values())] or names[:1]
    if len(names) > 1 and request.expected:
        raise DataError(
            f"{request.name} has several sheets that could be meant: {listing(names, 10)}",
            remedy="Name one with sheet.",
        )
    remedy = "To read one, set sheet. For crossfoot init, that is --set sheet=NAME."
    warnings = [f'{request.name} has other sheets than "{names[0]}": {listing(names[1:])}. {remedy}'] * (len(names) > 1)
    return names[0], rows_of(names[0]), merged[names[0]], warnings


def _text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else f"{cell:.15g}"  # Excel's own precision
        return text.replace(".", decimal or ".")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
