"""Read one sheet of an xlsx workbook as a grid, through python-calamine."""

import html
import inspect
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from chanceopt.reading.cells import has_number
from chanceopt.reading.grid import Grid, as_cell
from chanceopt.reading.options import Options
from chanceopt.reading.rows import Row, filled_rows

# Calamine holds the entire rectangle around a sheet's values, at 32 bytes a cell, however empty it is.
MAX_SHEET_CELLS = 50_000_000
# In a sheet's XML, the start tag of a cell that has content, with the column's letters and the row's digits.
_START_TAG = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>'
_CELL = re.compile(rb"(" + _START_TAG + rb")(.*?)</(?:\w+:)?c>", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f(?: [^>]*)?/?>([^<]*)")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")


def read_workbook(path: Path, options: Options) -> Grid:
    """The cells of the named sheet, or of the only visible sheet with numbers on it."""
    try:
        all_titles, sheets = _load_sheets(path, options.sheet)
    except Exception as error:  # zip, XML and calamine each have errors of their own
        raise ValueError(f"{path}: expected an xlsx workbook, but it cannot be read: {error}") from error
    if options.sheet is not None and not sheets:
        raise ValueError(f"{path}: sheet: expected one of {all_titles}, got {options.sheet!r}")
    numeric = [title for title, rows in sheets.items() if any(has_number(row.cells) for row in rows)]
    if len(numeric) > 1:
        raise ValueError(
            f"{path}: several sheets hold numbers, {numeric}; pass sheet={numeric[0]!r} or another"
        )
    title = max(numeric or sheets, key=lambda title: len(sheets[title]), default="")
    return Grid(f"{path}, sheet {title!r}", options.skip_rows + 1, sheets.get(title, []))


def _load_sheets(path: Path, requested: str | None) -> tuple[list[str], dict[str, list[Row]]]:
    """The titles of all sheets, and the rows of the requested sheet or else of all visible ones."""
    sheets = {}
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        book = CalamineWorkbook.from_filelike(file)
        # From version 0.12, python-calamine must be told whether to load the ranges of merged cells.
        parameters = inspect.signature(book.get_sheet_by_name).parameters
        flags = {"load_merged_cells": False} if "load_merged_cells" in parameters else {}
        for sheet in book.sheets_metadata:
            is_visible = sheet.visible == SheetVisibleEnum.Visible
            is_wanted = is_visible if requested is None else sheet.name == requested
            if is_wanted and sheet.typ == SheetTypeEnum.WorkSheet:
                xml = _sheet_xml(archive, sheet.name)
                _check_extent(sheet.name, xml)
                sheets[sheet.name] = _rows(book.get_sheet_by_name(sheet.name, **flags), xml)
        return book.sheet_names, sheets


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    [sheet] = [sheet for sheet in sheets if sheet.get("name") == title]
    [key] = [value for name, value in sheet.items() if name.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    [target] = [link.attrib["Target"] for link in links if link.get("Id") == key]
    return archive.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


def _check_extent(title: str, xml: bytes) -> None:
    """Raise if the rectangle from A1 to the last value is too large to load."""
    references = re.findall(_START_TAG, xml)
    width = 1 + max(map(_file_column, {letters for letters, _ in references}), default=0)
    height = max(map(int, {digits for _, digits in references}), default=0)
    if width * height > MAX_SHEET_CELLS:
        raise ValueError(
            f"sheet {title!r} spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells; delete stray cells far from the table, or pass another sheet"
        )


def _rows(sheet: Any, xml: bytes) -> list[Row]:
    top, left = sheet.start or (0, 0)
    rows = {}
    for number, values in enumerate(sheet.to_python(), start=top + 1):
        filled_count = len(values) - values.count("")
        if "" not in values[:filled_count]:  # only empty cells follow, perhaps thousands
            del values[filled_count:]
        rows[number] = [""] * left + list(map(as_cell, values))
    # Calamine gives errors, and formulas without a saved value, as empty cells. A row of them would vanish.
    may_have_any = any(mark in xml for mark in (b't="e"', b"<f", b":f"))
    for tag, letters, digits, content in _CELL.findall(xml) if may_have_any else []:
        formula, value = _FORMULA.search(content), _VALUE.search(content)
        if value and b't="e"' in tag:
            text = value[1].decode()
        elif formula and not value and b't="str"' not in tag and b't="inlineStr"' not in tag:
            text = "=" + html.unescape(formula[1].decode())
        else:
            continue
        cells = rows.setdefault(int(digits), [])
        cells += [""] * (_file_column(letters) + 1 - len(cells))
        cells[_file_column(letters)] = text
    return list(filled_rows(sorted(rows.items())))


def _file_column(letters: bytes) -> int:
    """0 for column A, and 26 for AA."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
