"""The cells of a worksheet that calamine gives as empty, though they are not: errors, formulas and merged ranges."""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import TypeAlias
from xml.etree.ElementTree import Element, fromstring, iterparse

Cell: TypeAlias = tuple[int, int]  # row and column, from 0

_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_OTHER_ERROR = "#ERROR!"
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(\w+:)?f[ />]""")
_BLOCK = 2**22
# The records of a binary workbook, by their numbers in Microsoft's MS-XLSB.
_ROW, _ERROR, _FORMULA_ERROR, _SHEET, _MERGE = 0, 3, 11, 156, 176


@dataclass
class LostCells:
    """`uncomputed` are formulas that no spreadsheet has worked out. A merged range is its first and last cell."""

    errors: dict[Cell, str] = field(default_factory=dict)
    uncomputed: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)


def address(cell: Cell) -> str:
    """A cell as a spreadsheet names it: C3."""
    letters, number = "", cell[1] + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{cell[0] + 1}"


def lost_cells(path: Path, sheet: str) -> LostCells:
    """The merged ranges are found only in the formats for which calamine does not list them."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return _of_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if "content.xml" in parts:
            return _of_ods(archive, sheet)
        book = next(name for name in parts if re.search(r"(^|/)workbook\.(xml|bin)$", name))
        folder, base = posixpath.split(book)
        links = fromstring(archive.read(parts[posixpath.join(folder, "_rels", f"{base}.rels")]))
        targets = {link.get("Id"): posixpath.join("/", folder, link.get("Target", "")).lower() for link in links}
        members = {key: parts.get(posixpath.normpath(target).lstrip("/"), "") for key, target in targets.items()}
        if book.endswith(".bin"):
            return _of_xlsb(archive.read(members[_binary_sheets(archive.read(parts[book]))[sheet]]))
        root = fromstring(archive.read(parts[book]))
        entry = next(_attributes(item) for item in root.iterfind(".//{*}sheet") if item.get("name") == sheet)
        is_stale = any(item.get("fullCalcOnLoad") in ("1", "true") for item in root.iterfind("{*}calcPr"))
        return _of_xlsx(archive, members[entry["id"]], is_stale=is_stale)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _of_xlsx(archive: zipfile.ZipFile, member: str, *, is_stale: bool) -> LostCells:
    """A script that writes formulas stores nothing for them, or else 0 and a request to work them all out."""
    found, zeros, others, row = LostCells(), [], False, -1
    with archive.open(member) as stream:
        before = b""
        while (block := stream.read(_BLOCK)) and not _ERROR_OR_FORMULA.search(before + block):
            before = block[-20:]
        if not block:
            return found
    with archive.open(member) as stream:
        for element in (element for _, element in iterparse(stream) if _local(element.tag) == "row"):
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                column = sum((ord(a) - 64) * 26**k for k, a in enumerate(letters[::-1])) - 1 if letters else column + 1
                children = {_local(child.tag): child.text for child in cell}
                if cell.get("t") == "e" and children.get("v"):
                    found.errors[row, column] = children["v"] or _OTHER_ERROR
                elif "f" not in children or "is" in children:
                    continue
                elif not children.get("v") and (cell.get("t") != "str" or "v" not in children):
                    found.uncomputed.append((row, column))
                elif children["v"] == "0":
                    zeros.append((row, column))
                else:
                    others = True
            element.clear()
    found.uncomputed += zeros if is_stale and not others else []
    return found


def _of_xls(path: Path, name: str) -> LostCells:
    import xlrd

    with xlrd.open_workbook(path, logfile=StringIO(), on_demand=True, ragged_rows=True) as book:
        sheet, found = book.sheet_by_name(name), LostCells()
        for row in (row for row in range(sheet.nrows) if xlrd.XL_CELL_ERROR in sheet.row_types(row)):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    found.errors[row, column] = _ERROR_CODES.get(cell.value, _OTHER_ERROR)
    return found


def _binary_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each starts with its number and its length, in groups of seven bits."""
    place = 0
    while place < len(data):
        numbers = [0, 0]
        for which in (0, 1):
            for shift in range(0, 28, 7):
                numbers[which], place = numbers[which] | (data[place] & 127) << shift, place + 1
                if data[place - 1] < 128:
                    break
        yield numbers[0], data[place : place + numbers[1]]
        place += numbers[1]


def _binary_sheets(data: bytes) -> dict[str, str]:
    """The id of each sheet's part, by the sheet's name."""
    sheets = {}
    for body in (body for kind, body in _binary_records(data) if kind == _SHEET):
        end = 12 + 2 * struct.unpack_from("<I", body, 8)[0]
        sheets[body[end + 4 :].decode("utf-16-le")] = body[12:end].decode("utf-16-le")
    return sheets


def _of_xlsb(data: bytes) -> LostCells:
    found, row = LostCells(), 0
    for kind, body in _binary_records(data):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in (_ERROR, _FORMULA_ERROR):
            found.errors[row, struct.unpack_from("<I", body)[0]] = _ERROR_CODES.get(body[8], _OTHER_ERROR)
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            found.merged.append(((top, left), (bottom, right)))
    return found


def _of_ods(archive: zipfile.ZipFile, sheet: str) -> LostCells:
    found, row, name = LostCells(), 0, ""
    with archive.open("content.xml") as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if event == "start" and _local(element.tag) == "table":
                name = _attributes(element).get("name", "")
            elif event == "end" and _local(element.tag) == "table-row":
                if name == sheet:
                    rows = range(row, row + int(_attributes(element).get("number-rows-repeated", 1)))
                    _add_ods_cells(element, rows, found)
                    row = rows.stop
                element.clear()
    return found


def _add_ods_cells(element: Element, rows: range, found: LostCells) -> None:
    columns = range(0)
    for cell in element:
        keys, text = _attributes(cell), "".join(text for part in cell.iterfind("{*}p") for text in part.itertext())
        columns = range(columns.stop, columns.stop + int(keys.get("number-columns-repeated", 1)))
        height, width = (int(keys.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if height * width > 1:
            found.merged.append(((rows[0], columns[0]), (rows[0] + height - 1, columns[0] + width - 1)))
        if any(_local(key) == "value-type" and value == "error" for key, value in cell.items()):
            found.errors.update(dict.fromkeys(((r, c) for r in rows for c in columns), text or _OTHER_ERROR))
        elif "formula" in keys and "value-type" not in keys and cell.find("{*}p") is None:
            found.uncomputed += [(r, c) for r in rows for c in columns]
