"""Read from the XML of an xlsx sheet what python-calamine does not report: extent, errors and formulas."""

import html
import re
import zipfile
from xml.etree import ElementTree

# Calamine holds the entire rectangle around a sheet's values, at 32 bytes a cell, however empty it is.
MAX_SHEET_CELLS = 50_000_000
# The start tag of a cell that has content. It captures the column's letters and the row's digits.
_START_TAG = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>'
_CELL = re.compile(rb"(" + _START_TAG + rb")(.*?)</(?:\w+:)?c>", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f(?: [^>]*)?/?>([^<]*)")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """For the title of each sheet, the path of its XML in the archive."""
    targets = {}
    for relationship in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        target = relationship.attrib["Target"]
        targets[relationship.get("Id")] = target.removeprefix("/").removeprefix("xl/")
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    paths = {}
    for sheet in workbook.iterfind(".//{*}sheet"):
        for attribute, value in sheet.items():
            if attribute.endswith("}id") and value in targets:
                paths[sheet.attrib["name"]] = f"xl/{targets[value]}"
    return paths


def check_extent(title: str, xml: bytes) -> None:
    """Raise if the rectangle from A1 to the last value is too large to load."""
    references = re.findall(_START_TAG, xml)
    column_letters = {letters for letters, _ in references}
    row_digits = {digits for _, digits in references}
    width = 1 + max(map(_file_column, column_letters), default=0)
    height = max(map(int, row_digits), default=0)
    if width * height > MAX_SHEET_CELLS:
        raise ValueError(
            f"sheet {title!r} spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells; delete stray cells far from the table, or pass another sheet"
        )


def cells_without_value(xml: bytes) -> dict[tuple[int, int], str]:
    """The text of errors and of formulas without a saved value, by row number and file column.

    Calamine gives both as empty cells, so a row of them would vanish unnoticed.
    """
    if b't="e"' not in xml and not re.search(rb"[<:]f[ >/]", xml):
        return {}
    found = {}
    for tag, letters, digits, content in _CELL.findall(xml):
        formula = _FORMULA.search(content)
        value = _VALUE.search(content)
        if value and b't="e"' in tag:
            found[int(digits), _file_column(letters)] = value[1].decode()
        elif formula and not value and b't="str"' not in tag and b't="inlineStr"' not in tag:
            found[int(digits), _file_column(letters)] = "=" + html.unescape(formula[1].decode())
    return found


def _file_column(letters: bytes) -> int:
    """0 for column A, and 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
