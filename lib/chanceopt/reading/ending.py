"""Where a table ends before its file does: at a footer, or at a second table."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_date, is_gap, is_number, is_word
from chanceopt.reading.grid import filled
from chanceopt.reading.labels import is_summary

__all__ = ["Ending", "find_ending", "first_table", "is_note"]


class Ending(NamedTuple):
    """What follows a table."""

    length: int  # the rows of the table
    row: Row  # the first that is not of the table
    apart: bool  # whether an empty row stands above it
    next_header: Row | None  # of a second table; a footer has none


def is_note(row: Row, first: Row, missing: list[str]) -> bool:
    """Whether a row is prose or names, in a table that begins with the row `first`."""
    if is_number(row.cells[0]):
        return False
    cells = [cell for cell in row.cells if not is_gap(cell, missing)]
    if not cells or not is_word(cells[0]):
        return False
    if is_word(first.cells[0]):  # every row begins with a word, and this one may only lack its values
        lacks_values = len(cells) == 1 < filled(row.cells)
        return not lacks_values and not any(is_number(cell) or is_date(cell) for cell in cells)
    if is_date(first.cells[0]) and row.cells[0] == cells[0] and not any(map(str.isdigit, cells[0])):
        return not is_summary(cells[0])  # such as Max, where a date should be
    return 2 * sum(map(is_word, cells)) > len(cells)


def find_ending(
    numbers: Sequence[int] | np.ndarray, notes: dict[int, Row], head: Row | None, first: Row
) -> Ending | None:
    """The first run of notes that ends the table. `notes` has them by their place among `numbers`."""
    names = [cell for cell in head.cells if cell] if head else None
    for _, pairs in groupby(enumerate(sorted(notes)), key=lambda pair: pair[1] - pair[0]):
        run = [i for _, i in pairs]
        start, last = run[0], notes[run[-1]]
        if start == 0:
            continue
        usual_step = numbers[start - 1] - (numbers[start - 2] if start > 1 else (head or first).number)
        apart = bool(numbers[start] - numbers[start - 1] > max(usual_step, 1))
        if run[-1] == len(numbers) - 1:
            return Ending(start, notes[start], apart, None)
        is_header = filled(last.cells) > 1 and (apart or len(run) > 1)
        repeats = [cell for cell in last.cells if cell] == names
        if repeats or is_header or (apart and not is_word(first.cells[0])):
            return Ending(start, notes[start], apart, last)
    return None


def first_table(rows: list[Row], head: Row | None, missing: list[str]) -> list[Row]:
    """The rows of a sample that stand above any footer or second table."""
    notes = {i: row for i, row in enumerate(rows) if is_note(row, rows[0], missing)}
    ending = find_ending([row.number for row in rows], notes, head, rows[0])
    return rows[: ending.length] if ending else rows
