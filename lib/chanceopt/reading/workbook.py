"""One sheet of an xlsx workbook as a grid, through python-calamine."""

import datetime
import html
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from chanceopt.reading.blocks import Block
from chanceopt.reading.cells import is_number
from chanceopt.reading.grid import Grid, as_cell, sampled
from chanceopt.reading.options import Options

__all__ = ["read_workbook"]

# Calamine holds the whole rectangle around a sheet's values, at 32 bytes a cell, however empty it is.
LARGEST_RECTANGLE = 50_000_000
_OPENING = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>'  # of a cell with something in it
_CELL = re.compile(rb"(" + _OPENING + rb")(.*?)</(?:\w+:)?c>", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f(?: [^>]*)?/?>([^<]*)")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")

Rows = list[tuple[int, list[str | float]]]  # each with its number


def read_workbook(path: Path, options: Options) -> Grid:
    """The cells of the named sheet, or of the only visible sheet with numbers on it."""
    try:
        titles, sheets = _sheets(path, options.sheet)
    except Exception as error:  # zip, XML and calamine each have errors of their own
        raise ValueError(f"{path}: expected an xlsx workbook, but it cannot be read: {error}") from error
    if options.sheet is not None and not sheets:
        raise ValueError(f"{path}: sheet: expected one of {titles}, got {options.sheet!r}")
    numeric = [name for name, rows in sheets.items() if _has_numbers(rows)]
    if len(numeric) > 1:
        raise ValueError(
            f"{path}: several sheets hold numbers, {numeric}; pass sheet={numeric[0]!r} or another"
        )
    title = numeric[0] if numeric else max(sheets, key=lambda name: len(sheets[name]), default="")
    rows = sheets.get(title, [])
    block = Block.of([(number, cells) for number, cells in rows if number > options.skip_rows])
    skipped = [" ".join(map(str, cells)) for number, cells in rows if number <= options.skip_rows]
    return sampled(f"{path}, sheet {title!r}", lambda: iter([block]), skipped=skipped)


def _has_numbers(rows: Rows) -> bool:
    return any(isinstance(cell, float) or is_number(cell) for _, cells in rows for cell in cells)


def _sheets(path: Path, sheet: str | None) -> tuple[list[str], dict[str, Rows]]:
    """The titles of all sheets, and the rows of those that may be meant."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = {}
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        book, parts = CalamineWorkbook.from_filelike(file), _parts(archive)
        for page in book.sheets_metadata:
            meant = page.visible == SheetVisibleEnum.Visible if sheet is None else page.name == sheet
            if meant and page.typ == SheetTypeEnum.WorkSheet:
                xml = archive.read(parts[page.name])
                _check_extent(page.name, xml)
                sheets[page.name] = _rows(book.get_sheet_by_name(page.name), _valueless(xml))
        return book.sheet_names, sheets


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """For the title of each sheet, its file in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"].removeprefix("/").removeprefix("xl/") for link in links}
    return {
        sheet.attrib["name"]: f"xl/{targets[link]}"
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _position(letters: bytes) -> int:
    """0 for column A, and 26 for AA."""
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def _check_extent(title: str, xml: bytes) -> None:
    places = re.findall(_OPENING, xml)
    width = 1 + max(map(_position, {letters for letters, _ in places}), default=0)
    height = max(map(int, {digits for _, digits in places}), default=0)
    if width * height > LARGEST_RECTANGLE:
        raise ValueError(
            f"sheet {title!r} spans {height:,} rows and {width:,} columns, and the limit is "
            f"{LARGEST_RECTANGLE:,} cells; delete stray cells far from the table, or pass another sheet"
        )


def _valueless(xml: bytes) -> dict[tuple[int, int], str]:
    """Errors, and formulas without a saved value. Calamine gives both as empty, which would hide a row."""
    if not (b't="e"' in xml or re.search(rb"[<:]f[ >/]", xml)):
        return {}
    found = {}
    for opening, letters, digits, content in _CELL.findall(xml):
        formula, value = _FORMULA.search(content), _VALUE.search(content)
        if value and b't="e"' in opening:
            found[int(digits), _position(letters)] = value[1].decode()
        elif formula and not value and b't="str"' not in opening and b't="inlineStr"' not in opening:
            found[int(digits), _position(letters)] = "=" + html.unescape(formula[1].decode())
    return found


def _rows(sheet: Any, valueless: dict[tuple[int, int], str]) -> Rows:
    top, left = sheet.start or (0, 0)
    rows: dict[int, list[str | float]] = {}
    for number, values in enumerate(sheet.to_python(), start=top + 1):
        if isinstance(values[-1], str) and values[-1].isspace():
            values[-1] = ""
        if count := len(values) - values.count(""):
            packed = values[:count]  # all that there is, in a row without gaps
            rows[number] = [*[""] * left, *map(_cell, values if "" in packed else packed)]
    for (number, j), text in valueless.items():
        cells = rows.setdefault(number, [])
        cells += [""] * (j + 1 - len(cells))
        cells[j] = text
    return sorted(rows.items())


def _cell(value: Any) -> str | float:
    if type(value) is float:  # by far the commonest
        return value
    if type(value) is datetime.date:  # calamine gives midnight as a date, among the other hours
        value = datetime.datetime.combine(value, datetime.time())
    return "" if value == "" else as_cell(value)
