"""Cells as numbers, under the one decimal mark that fits the whole table. Pyarrow converts them."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, flags
from chanceopt.reading.cells import MINUSES, SPELLING, THOUSANDS, is_missing, is_number, spelt_with
from chanceopt.reading.grid import Grid

__all__ = ["Mark", "decimal_mark", "fault", "parse"]

LONGEST_SHOWN = 40  # characters of a cell in a message
# Commas or spaces between cells go with a decimal point, and semicolons with a decimal comma.
_USUAL_MARK = {",": ".", " ": ".", ";": ","}


class Mark(NamedTuple):
    """A decimal mark, and the words that say which cell showed it."""

    symbol: str
    reason: str = ""


def decimal_mark(
    grid: Grid, blocks: Iterable[Block], places: list[int], names: dict[int, str], given: str | None
) -> Mark:
    """The mark of the first number that can be read in one way only. `names` has an entry for each place."""
    if given:
        return Mark(given)
    usual, doubt = _USUAL_MARK.get(grid.delimiter, ""), None
    for block in blocks:
        cells, stored = block.pick(places)
        marked = flags(pc.match_substring_regex(cells, "[.,]"))
        found = np.flatnonzero(marked if stored is None else marked & ~stored)
        cells = cells.take(found)
        point, comma = (flags(pc.match_substring_regex(cells, SPELLING[mark])) for mark in ".,")
        for k in np.flatnonzero(point != comma)[:1]:
            number = block.numbers[found[k] // len(places)]
            return Mark("." if point[k] else ",", f", as {cells[k].as_py()!r} in row {number} has")
        unusual = point & ~flags(pc.match_substring(cells, usual)) if usual else point
        if doubt is None and unusual.any():
            i, k = divmod(found[unusual.argmax()], len(places))
            row, j = Row(block.numbers[i], [cells[unusual.argmax()].as_py()]), list(names)[k]
            one, other = (parse(Block.of([row]), [0], mark)[0].item() for mark in ".,")
            problem = f'is ambiguous; pass decimal="." for {one:g} or decimal="," for {other:g}'
            doubt = grid.error(row, j, f"{row.cells[0]!r} {problem}", names[j])
    if doubt:
        raise doubt
    return Mark(usual or ".")


def parse(block: Block, places: list[int], mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers at these places, with NaN for any other cell, and how each is written.

    That is 1 with a percent sign and -1 without; it is 0 for a zero, a stored number and no number.
    """
    cells, stored = block.pick(places)
    if stored is not None and mark == ",":
        cells = pc.if_else(stored, pc.replace_substring(cells, ".", ","), cells)
    values, percent = _plain(cells, mark), np.zeros(len(cells), bool)
    if values is None:
        values, percent = _in_any_spelling(cells, mark), flags(pc.ends_with(cells, "%"))
    telling = np.abs(values) > 0 if stored is None else (np.abs(values) > 0) & ~stored
    style = (2 * percent.view(np.int8) - 1) * telling
    return values.reshape(-1, len(places)), style.reshape(-1, len(places))


def _plain(cells: pa.Array, mark: str) -> np.ndarray | None:
    """The quick way, for cells that hold nothing but digits, signs, exponents and the decimal mark."""
    if mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy()
    return None


def _in_any_spelling(cells: pa.Array, mark: str) -> np.ndarray:
    cells = pc.if_else(pc.match_substring_regex(cells, SPELLING[mark]), cells, "nan")
    if (values := _plain(cells, mark)) is not None:  # only gaps stood in the way
        return values
    for pattern, text in {THOUSANDS[mark]: "", MINUSES: "-", mark: ".", "%": "e-2"}.items():
        cells = pc.replace_substring_regex(cells, f"[{pattern}]", text)
    return cells.cast(pa.float64()).to_numpy()


def fault(cell: str, mark: Mark) -> str:
    """Why a cell gave no finite number."""
    if cell in ("", '""'):
        return "expected a number, but the cell is missing or empty"
    shown = repr(cell if len(cell) <= LONGEST_SHOWN else cell[:LONGEST_SHOWN] + "...")
    if cell.startswith("="):
        return (
            f"expected a number, got the formula {shown} without its value; save the file from a spreadsheet"
        )
    if is_number(cell) and not spelt_with(cell, mark.symbol):
        return f"expected a number with the decimal mark {mark.symbol!r}{mark.reason}, got {shown}"
    return f"expected a {'finite ' if is_number(cell) or is_missing(cell) else ''}number, got {shown}"
