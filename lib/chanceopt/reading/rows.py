"""A row of a file, and what it is: values, prose, names or units."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from chanceopt.reading.cells import has_number, is_date, is_index_name, is_missing, is_word

COMPARED_ROWS = 200  # the first rows of values, which show what a data row looks like
MIN_VALUE_ROWS = 3  # fewer rows of mostly digits may be details above a table of mostly text
MAX_PROSE_LENGTH = 500  # characters that tell prose from values
_UNIT = re.compile(
    r"[(\[].*[)\]]|\d+[sdn]"  # anything in brackets, and the column formats of an RDB file
    r"|%|°.?|deg\w*|[kMGT]?(W|Wh|VA|var|J)|[mck]?m[23²³]?|[hk]?Pa|mb(ar)?|atm|bar|psi|[CFK]|ft|nmi|kts?|mph"
    r"|cfs|s|sec|min|mn|h|hr|dy|mo|yr|k?g|t|pp[mb]|EUR|USD|GBP|[$€£]|units?|UTC|TS|RN|[\w$€£^]+/[\w^²³/]+"
    r"|(?i:(kilo|mega|milli)?(watt|met(er|re)|second|volt)s?|hours|days|knots|percent|celsius|kelvin)"
)


class Row(NamedTuple):
    """A row's number, and its cells up to the last one that is not empty."""

    number: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


def filled_rows(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Row]:
    """The rows that are not empty, from pairs of a number and cells."""
    for number, cells in rows:
        width = len(cells)
        while width and not cells[width - 1]:
            width -= 1
        if width:
            yield Row(number, list(cells[:width]))


def is_text_row(row: Row) -> bool:
    """Whether a row could be names or prose, and not data. Dates are names if every cell is one."""
    first, *rest = row.cells
    if has_number(row.cells):
        return False
    if not rest:
        return is_word(first)
    if is_date(first) and not all(map(is_date, rest)):
        return False
    return not all(map(is_missing, rest))


def is_units_row(row: Row) -> bool:
    """Whether a row has no numbers, and most of its cells are units. Dashes say that there is none."""
    if has_number(row.cells) or is_date(row.cells[0]):
        return False
    cells = [cell for cell in row.cells if cell.strip("-")]
    unit_count = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    # A column of times may have its name where the others have a unit.
    return not cells or 2 * unit_count > len(cells) - is_index_name(row.cells[0])


def is_prose(row: Row) -> bool:
    text = "".join(row.cells)[:MAX_PROSE_LENGTH]
    return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text))


def first_values(rows: list[Row]) -> list[Row]:
    """The rows from where several in a row are mostly digits, however long the text above. Or none."""
    run = 0
    for i, row in enumerate(rows):
        has_values = len(row.cells) > 1 and not is_prose(row) and has_number(row.cells)
        run = run + 1 if has_values else 0
        if run == MIN_VALUE_ROWS:
            return rows[i + 1 - run :][:COMPARED_ROWS]
    return []


def numeric_rows(rows: list[Row]) -> list[Row]:
    """The rows that show what the table looks like."""
    return [row for row in first_values(rows) or rows[:COMPARED_ROWS] if has_number(row.cells)] or rows


def table_width(rows: list[Row]) -> int:
    """The commonest length among the rows with numbers. A tie goes to the largest."""
    counts = Counter(len(row.cells) for row in numeric_rows(rows))
    return max(counts, key=lambda width: (counts[width], width))
