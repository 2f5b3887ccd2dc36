"""Read one sheet of an xlsx workbook as a grid, through python-calamine."""

import datetime
import inspect
import zipfile
from pathlib import Path
from typing import Any

from chanceopt.reading.blocks import Block
from chanceopt.reading.cells import is_number
from chanceopt.reading.grid import Grid, as_cell, build_grid
from chanceopt.reading.options import Options
from chanceopt.reading.sheet_xml import cells_without_value, check_extent, sheet_paths

SheetRows = list[tuple[int, list[str | float]]]  # pairs of a row number and cells


def read_workbook(path: Path, options: Options) -> Grid:
    """The cells of the named sheet, or of the only visible sheet with numbers on it."""
    try:
        all_titles, sheets = _load_sheets(path, options.sheet)
    except Exception as error:  # zip, XML and calamine each have errors of their own
        raise ValueError(f"{path}: expected an xlsx workbook, but it cannot be read: {error}") from error
    if options.sheet is not None and not sheets:
        raise ValueError(f"{path}: sheet: expected one of {all_titles}, got {options.sheet!r}")
    title = _choose_sheet(path, sheets)
    rows = sheets.get(title, [])
    block = Block.from_rows([(number, cells) for number, cells in rows if number > options.skip_rows])
    skipped_lines = [" ".join(map(str, cells)) for number, cells in rows if number <= options.skip_rows]
    return build_grid(f"{path}, sheet {title!r}", lambda: iter([block]), skipped_lines=skipped_lines)


def _choose_sheet(path: Path, sheets: dict[str, SheetRows]) -> str:
    """The title of the only sheet with numbers. If there is none, that of the longest sheet."""
    numeric = [title for title, rows in sheets.items() if _has_numbers(rows)]
    if len(numeric) > 1:
        raise ValueError(
            f"{path}: several sheets hold numbers, {numeric}; pass sheet={numeric[0]!r} or another"
        )
    if numeric:
        return numeric[0]
    return max(sheets, key=lambda title: len(sheets[title]), default="")


def _has_numbers(rows: SheetRows) -> bool:
    return any(isinstance(cell, float) or is_number(cell) for _, cells in rows for cell in cells)


def _load_sheets(path: Path, requested: str | None) -> tuple[list[str], dict[str, SheetRows]]:
    """The titles of all sheets, and the rows of the requested sheet or else of all visible ones."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = {}
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        book = CalamineWorkbook.from_filelike(file)
        xml_paths = sheet_paths(archive)
        for sheet in book.sheets_metadata:
            is_visible = sheet.visible == SheetVisibleEnum.Visible
            is_candidate = is_visible if requested is None else sheet.name == requested
            if is_candidate and sheet.typ == SheetTypeEnum.WorkSheet:
                xml = archive.read(xml_paths[sheet.name])
                check_extent(sheet.name, xml)
                sheets[sheet.name] = _sheet_rows(_get_sheet(book, sheet.name), cells_without_value(xml))
        return book.sheet_names, sheets


def _get_sheet(book: Any, title: str) -> Any:
    """From version 0.12, python-calamine must be told whether to load the ranges of merged cells."""
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(title, load_merged_cells=False)
    return book.get_sheet_by_name(title)


def _sheet_rows(sheet: Any, without_value: dict[tuple[int, int], str]) -> SheetRows:
    """The rows of a calamine sheet that are not empty, with the cells of `without_value` filled in."""
    top, left = sheet.start or (0, 0)
    margin = [""] * left
    rows: dict[int, list[str | float]] = {}
    for number, values in enumerate(sheet.to_python(), start=top + 1):
        if isinstance(values[-1], str) and values[-1].isspace():
            values[-1] = ""
        filled_count = len(values) - values.count("")
        if not filled_count:
            continue
        leading = values[:filled_count]
        if "" not in leading:  # only empty cells follow, and they need no conversion
            values = leading
        rows[number] = [*margin, *map(_convert, values)]
    for (number, column), text in without_value.items():
        cells = rows.setdefault(number, [])
        cells.extend([""] * (column + 1 - len(cells)))
        cells[column] = text
    return sorted(rows.items())


def _convert(value: Any) -> str | float:
    if type(value) is float:  # by far the commonest type
        return value
    if type(value) is datetime.date:  # in a column of times, calamine gives midnight as a date
        value = datetime.datetime.combine(value, datetime.time())
    return "" if value == "" else as_cell(value)
