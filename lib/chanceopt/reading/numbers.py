"""Detect the one decimal mark of a table, and convert its cells to floats with pyarrow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, to_mask
from chanceopt.reading.cells import (
    NUMBER_PATTERNS,
    THOUSANDS_SEPARATORS,
    UNICODE_MINUSES,
    is_missing,
    is_number,
    is_number_with,
)
from chanceopt.reading.grid import Grid

MAX_CHARACTERS_SHOWN = 40  # of a cell in a message
# Commas or spaces between cells go with a decimal point, and semicolons with a decimal comma.
_USUAL_MARK_BY_DELIMITER = {",": ".", " ": ".", ";": ","}

# How a number is written. A zero, a typed number and a cell without a number fit either way.
WITH_PERCENT = 1
WITHOUT_PERCENT = -1
EITHER_WAY = 0


class DecimalMark(NamedTuple):
    """A decimal mark, and a clause for messages that cites the cell that showed it."""

    symbol: str
    evidence: str = ""


def find_decimal_mark(
    grid: Grid, blocks: Iterable[Block], columns: list[int], names: dict[int, str], given: str | None
) -> DecimalMark:
    """The mark of the first number that can be read in one way only.

    Without such a number it is the usual mark for the delimiter, unless a number such as 1.234 has another
    mark or the delimiter has no usual one. That raises. `columns` are the data columns of the blocks,
    and `names` maps their positions to their names, in the same order.
    """
    if given:
        return DecimalMark(given)
    usual = _USUAL_MARK_BY_DELIMITER.get(grid.delimiter, "")
    ambiguity = None
    for block in blocks:
        cells, offsets = _cells_with_marks(block, columns)
        fits_point = to_mask(pc.match_substring_regex(cells, NUMBER_PATTERNS["."]))
        fits_comma = to_mask(pc.match_substring_regex(cells, NUMBER_PATTERNS[","]))
        decisive = fits_point != fits_comma
        if decisive.any():
            k = decisive.argmax()
            row_number = block.row_numbers[offsets[k] // len(columns)]
            symbol = "." if fits_point[k] else ","
            return DecimalMark(symbol, f", as {cells[k].as_py()!r} in row {row_number} has")
        ambiguous = fits_point & fits_comma
        if usual:
            ambiguous &= ~to_mask(pc.match_substring(cells, usual))
        if ambiguity is None and ambiguous.any():  # raised only if no later block decides
            k = ambiguous.argmax()
            i, j = divmod(offsets[k], len(columns))
            position = list(names)[j]
            ambiguity = _ambiguous_mark_error(
                grid, cells[k].as_py(), block.row_numbers[i], position, names[position]
            )
    if ambiguity:
        raise ambiguity
    return DecimalMark(usual or ".")


def _cells_with_marks(block: Block, columns: list[int]) -> tuple[pa.Array, np.ndarray]:
    """The untyped cells with a point or a comma, and their row-major offsets among the cells of `columns`."""
    cells, typed = block.take_columns(columns)
    has_mark = to_mask(pc.match_substring_regex(cells, "[.,]"))
    if typed is not None:
        has_mark = has_mark & ~typed
    offsets = np.flatnonzero(has_mark)
    return cells.take(offsets), offsets


def _ambiguous_mark_error(grid: Grid, cell: str, row_number: int, position: int, name: str) -> ValueError:
    row = Row(row_number, [cell])
    block = Block.from_rows([row])
    with_point, _ = parse_numbers(block, [0], ".")
    with_comma, _ = parse_numbers(block, [0], ",")
    advice = f'pass decimal="." for {with_point.item():g} or decimal="," for {with_comma.item():g}'
    return grid.error(row, position, f"{cell!r} is ambiguous; {advice}", name)


def parse_numbers(block: Block, columns: list[int], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in these columns, with NaN for any other cell, and the percent style of each.

    Both have the shape (rows, columns). A style is WITH_PERCENT, WITHOUT_PERCENT or EITHER_WAY.
    """
    cells, typed = block.take_columns(columns)
    if typed is not None and decimal == ",":  # typed numbers are spelt with a point
        cells = pc.if_else(typed, pc.replace_substring(cells, ".", ","), cells)
    styles = np.full(len(cells), WITHOUT_PERCENT, np.int8)
    values = _parse_plain(cells, decimal)
    if values is None:
        values = _parse_formatted(cells, decimal)
        styles[to_mask(pc.ends_with(cells, "%"))] = WITH_PERCENT
    is_nonzero_number = np.abs(values) > 0
    styles[~is_nonzero_number] = EITHER_WAY
    if typed is not None:
        styles[typed] = EITHER_WAY
    return values.reshape(-1, len(columns)), styles.reshape(-1, len(columns))


def _parse_plain(cells: pa.Array, decimal: str) -> np.ndarray | None:
    """The fast conversion. None unless all cells hold only digits, signs, exponents and the decimal mark."""
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _parse_formatted(cells: pa.Array, decimal: str) -> np.ndarray:
    """Convert cells that may have thousands separators, Unicode minuses or percent signs, or be no number."""
    cells = pc.if_else(pc.match_substring_regex(cells, NUMBER_PATTERNS[decimal]), cells, "nan")
    values = _parse_plain(cells, decimal)
    if values is not None:  # only missing values stood in the way
        return values
    replacements = {THOUSANDS_SEPARATORS[decimal]: "", UNICODE_MINUSES: "-", decimal: ".", "%": "e-2"}
    for characters, replacement in replacements.items():
        cells = pc.replace_substring_regex(cells, f"[{characters}]", replacement)
    return cells.cast(pa.float64()).to_numpy()


def describe_bad_cell(cell: str, mark: DecimalMark) -> str:
    """Say why a cell gave no finite number."""
    if cell in ("", '""'):
        return "expected a number, but the cell is missing or empty"
    shown = cell if len(cell) <= MAX_CHARACTERS_SHOWN else cell[:MAX_CHARACTERS_SHOWN] + "..."
    if cell.startswith("="):
        advice = "save the file from a spreadsheet"
        return f"expected a number, got the formula {shown!r} without its value; {advice}"
    if is_number(cell) and not is_number_with(cell, mark.symbol):
        return f"expected a number with the decimal mark {mark.symbol!r}{mark.evidence}, got {shown!r}"
    if is_number(cell) or is_missing(cell):
        return f"expected a finite number, got {shown!r}"
    return f"expected a number, got {shown!r}"
