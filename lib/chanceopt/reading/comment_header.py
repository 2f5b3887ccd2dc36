"""Find column names in the comments directly above a table, as `numpy.savetxt` writes them."""

import re
from itertools import takewhile

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_comment, is_digits, is_number, is_word
from chanceopt.reading.grid import Grid
from chanceopt.reading.preamble import is_text_row, table_width
from chanceopt.reading.units import is_units_row

_CAPTION = re.compile(r"#+ *(column|name|field|unit)s?: *", re.I)


def find_comment_header(grid: Grid, body: list[Row], has_header: bool | None) -> Row | None:
    """The last comment above `body` if it has a cell for each column, or the one before if it holds units."""
    width = table_width(body)
    comments = _comments_above(grid.sample, body[0].number)
    candidates = list(takewhile(lambda row: len(row.cells) == width, comments))
    if not candidates:
        return None
    nearest = candidates[0]
    if len(candidates) > 1 and is_units_row(nearest):
        return candidates[1]
    # Any comment fits a single column. Several words below other lines are taken for prose.
    is_first_row = nearest.number == grid.sample[0].number
    if width == 1 and not is_first_row and " " in nearest.cells[0]:
        return None
    if has_header or is_text_row(nearest) or _has_numeric_names(nearest.cells, grid.delimiter):
        return nearest
    return None


def _comments_above(sample: list[Row], row_number: int) -> list[Row]:
    """The comments directly above a row, nearest first, without their marks or rules such as #-----."""
    above = [row for row in sample if row.number < row_number]
    comments = takewhile(lambda row: is_comment(row.cells), reversed(above))
    stripped = [_strip_comment_mark(row) for row in comments]
    return [row for row in stripped if any(map(str.isalnum, "".join(row.cells)))]


def _strip_comment_mark(row: Row) -> Row:
    first, *rest = row.cells
    if first == "#" and rest:  # the name of a counter
        return row
    caption = _CAPTION.match(first)
    if caption:
        first = first[caption.end() :]
        return Row(row.number, [first, *rest] if first else rest)
    if is_digits(first[1:]):  # a name such as #1
        return row
    return Row(row.number, [first.lstrip("# "), *rest])


def _has_numeric_names(cells: list[str], delimiter: str) -> bool:
    """Whether the numbers in a comment are names, and not a data row that was commented out.

    Such names count from 0, or are integers that follow a word.
    """
    if cells == [str(j) for j in range(len(cells))]:
        return True
    first, *rest = cells
    numbers = [cell for cell in rest if is_number(cell)]
    may_be_prose = delimiter == " " and numbers != rest
    return is_word(first) and all(map(is_digits, numbers)) and not may_be_prose
