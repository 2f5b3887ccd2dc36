"""Column names that are not simply a row of words: in several rows, in a comment, or numbers."""

import re
from itertools import pairwise, takewhile

import numpy as np

from chanceopt.reading.cells import (
    has_number,
    is_comment,
    is_compact_date,
    is_date,
    is_digits,
    is_index_name,
    is_missing,
    is_number,
    is_word,
    kinds,
)
from chanceopt.reading.grid import Grid, TypedNumber
from chanceopt.reading.rows import COMPARED_ROWS, Row, is_text_row, is_units_row, table_width
from chanceopt.reading.sequences import COUNTER_CHANCE, chance_of_no_repeat

# A first row of whole numbers stands out above this share of fractions,
MIN_FRACTIONAL_SHARE = 0.9
# or if min(first row) > max(LARGE_NAME_FACTOR * the largest whole number below, MAX_SMALL_INTEGER).
LARGE_NAME_FACTOR = 3
MAX_SMALL_INTEGER = 99
MIN_COMPARED_VALUES = 4  # nothing stands out above fewer
_COMMENT_MARK = re.compile(r"#+ *((column|name|field|unit)s?: *)?", re.I)

Found = tuple[Row, int] | None  # a header, and the index of the first row below it


def above_details(rows: list[Row]) -> Found:
    """Names beside an unnamed column of dates, above details such as "Unit,EUR"."""
    names, *below = rows
    details = list(takewhile(lambda row: not row.cells[0] or is_word(row.cells[0]), below))
    body = below[len(details) :]
    if names.cells[0] or not is_text_row(names) or len(details) < 2 or not body:
        return None
    may_be_header_or_data = is_index_name(details[-1].cells[0]) or has_number(details[-1].cells)
    has_values = any(has_number(row.cells) or is_date(row.cells[-1]) for row in details)
    fits = len(names.cells) >= table_width(body) and _are_distinct(names.cells) and is_date(body[0].cells[0])
    return (names, 1 + len(details)) if fits and has_values and not may_be_header_or_data else None


def in_several_rows(grid: Grid, stack: list[Row], body: list[Row], has_header: bool | None) -> Found:
    """The header that the rows of text above `body` make. It may take in the first row of that."""
    *upper, last = stack
    width = table_width(body)
    if _omits_index_name(grid, last, body, width):
        return Row(last.number, ["", *last.cells]), 0
    if len(last.cells) < width:
        levels = [row for row in upper if len(row.cells) == width]
        labels = body[0].cells[: len(last.cells)]
        if len(levels) > 1 and not is_word(labels[0]) and not has_number(labels[1:]):
            return _join(levels, index_names=last.cells), 0  # pandas gives these names a row of their own
        some_have_units = upper and is_units_row(last) and len(upper[-1].cells) == width
        return (upper[-1], 0) if some_have_units else None
    levels = list(takewhile(lambda row: len(row.cells) >= width, reversed(stack)))[::-1]
    if width < 2 or len(levels) < 2:
        return None
    for names, units in pairwise(levels):
        if is_units_row(units):
            return _above_units(names, units, body, has_header)
    if has_header is None and all(not row.cells[0] and all(row.cells[1:]) for row in levels):
        return _join(levels, index_names=[""]), 0  # pandas' levels beside an unnamed index
    return None


def _above_units(names: Row, units: Row, body: list[Row], has_header: bool | None) -> Found:
    """None if the two rows are rather a title and names such as "min" and "W"."""
    spacing = body[1].number - body[0].number if len(body) > 1 else 1
    units_could_be_names = _are_distinct(units.cells) and not units.cells[0][:1].isdigit()
    if units.number - names.number > spacing or (has_header and units_could_be_names):
        return None
    # A wind resource file goes on with heights: positive whole numbers that repeat, unlike any later row.
    first, *later = [row.cells for row in body[:COMPARED_ROWS]]
    repeat = len(first) > 2 and 2 * len(set(first)) <= len(first)
    are_heights = repeat and all(is_digits(cell) and int(cell) > 0 for cell in first)
    if not are_heights or not later or any(all(map(is_digits, cells)) for cells in later):
        return names, 0
    return (names if _are_distinct(names.cells) else _join([names, body[0]], index_names=[])), 1


def _omits_index_name(grid: Grid, names: Row, body: list[Row], width: int) -> bool:
    """Whether each row begins with a label that has no name above it, as R's write.table has it."""
    if len(names.cells) != width - 1 or not all(names.cells) or names.number + 1 != body[0].number:
        return False
    splits_at_whitespace = grid.delimiter in (" ", "\t")
    may_omit = width > 2 and not is_index_name(names.cells[0])
    if grid.quoted_labels:
        return splits_at_whitespace or may_omit
    labels = [row.cells[0] for row in body]
    are_labels = is_compact_date(labels[0]) or not has_number(labels)
    if not are_labels and all(map(is_digits, labels)):
        numbers = np.array(labels, int)
        count_from_one = np.array_equal(numbers, 1 + np.arange(len(body)))
        are_labels = count_from_one or chance_of_no_repeat(numbers) < COUNTER_CHANCE
    return splits_at_whitespace and may_omit and are_labels


def _join(levels: list[Row], index_names: list[str]) -> Row:
    """One header row: `index_names`, then names joined from as many levels as make them distinct."""
    positions = range(len(index_names), max(len(row.cells) for row in levels))
    parts = [[row.cell(j) for j in positions] for row in levels]
    names = [""] * len(positions)
    for cells in [cells for cells in parts if len(set(cells)) > 1] or parts[:1]:
        names = [f"{name} {cell}".strip() for name, cell in zip(names, cells, strict=True)]
        if _are_distinct(names):
            break
    return Row(levels[-1].number, [*index_names, *names])


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def in_comments(grid: Grid, first_row: Row, width: int, has_header: bool | None) -> Row | None:
    """The last comment above a row if it has a cell for each column, or the one before if it holds units."""
    above = [row for row in reversed(grid.sample) if row.number < first_row.number]
    comments = map(_without_mark, takewhile(lambda row: is_comment(row.cells), above))
    worded = (row for row in comments if any(map(str.isalnum, "".join(row.cells))))  # not a rule
    candidates = list(takewhile(lambda row: len(row.cells) == width, worded))
    if not candidates:
        return None
    nearest = candidates[0]
    if len(candidates) > 1 and is_units_row(nearest):
        return candidates[1]
    first, *rest = nearest.cells
    if not rest and " " in first and nearest.number > grid.sample[0].number:
        return None  # any comment fits a single column: several words below other lines are prose
    # Numbers are names, and no scenario that was commented out, if they count from 0 or follow a word.
    numbers = list(filter(is_number, rest))
    may_be_prose = grid.delimiter == " " and numbers != rest
    follow_a_word = is_word(first) and all(map(is_digits, numbers)) and not may_be_prose
    are_names = is_text_row(nearest) or _count_from_zero(nearest.cells) or follow_a_word
    return nearest if has_header or are_names else None


def _without_mark(comment: Row) -> Row:
    first, *rest = comment.cells
    if (first == "#" and rest) or is_digits(first[1:]):  # the name of a counter, or one such as #1
        return comment
    name = _COMMENT_MARK.sub("", first, count=1)
    return Row(comment.number, [name, *rest] if name or ":" not in first else rest)


def _count_from_zero(cells: list[str]) -> bool:
    """Whether these are the names that pandas gives columns without any."""
    return cells == [str(j) for j in range(len(cells))]


def is_header(grid: Grid, row: Row, below: list[Row]) -> bool:
    """Whether a first row, which may hold numbers, names the columns. Raises if that cannot be told."""
    if is_text_row(row):
        return True
    first = row.cells[0]
    body = [other.cells for other in below[:COMPARED_ROWS] if has_number(other.cells)]
    if not body or is_date(first) or not has_number(row.cells):
        return False
    if kinds(row.cells) == kinds(body[0]) and set(kinds(row.cells[1:])) - {"number"}:
        return False  # its words stand above words

    # The would-be names and the numbers below them, both without a first column that may be the index.
    first_column = [cells[0] for cells in body]
    has_labels = not has_number(first_column)
    start = 1 if has_labels or not is_number(first) else 0
    names = row.cells[start:]
    values = [cell for cells in body for cell in cells[start:] if is_number(cell)]
    begins_with_name = is_word(first) and not any(map(str.isdigit, first))
    is_text_above_typed = set(map(type, values)) == {TypedNumber} and TypedNumber not in map(type, row.cells)
    if is_text_above_typed or (begins_with_name and is_date(first_column[0])):
        return True
    if any(map(is_missing, names)):
        return False

    numbers = list(filter(is_number, names))
    has_words = numbers != names
    are_whole = all(map(is_digits, numbers)) and _are_distinct(numbers)
    whole_values = [cell for cell in values if is_digits(cell.lstrip("-"))]
    above_fractions = len(values) - len(whole_values) >= MIN_FRACTIONAL_SHARE * len(values) > 0
    if _count_from_zero(names) and (not first or (above_fractions and len(names) > 1)):
        return True
    if are_whole and not first and (has_words or has_labels or first_column[:2] in (["0", "1"], ["1", "2"])):
        return True
    if are_whole and begins_with_name and (has_words or not has_labels):
        return True

    if has_words or (is_word(first) and not has_labels):
        in_doubt = True  # names among numbers, or a bad cell in the first scenario
    elif _count_from_zero(names):
        in_doubt = begins_with_name or not has_labels
    elif are_whole and len(names) > 1 and len(values) >= MIN_COMPARED_VALUES:
        largest = max(MAX_SMALL_INTEGER, LARGE_NAME_FACTOR * max(map(int, whole_values), default=0))
        in_doubt = above_fractions or min(map(int, names)) > largest
    else:
        in_doubt = False
    if in_doubt:
        position = next((j for j in range(has_labels, len(row.cells)) if is_word(row.cells[j])), 0)
        problem = f"the row with {row.cells[position]!r} may be column names or a scenario"
        advice = f"pass header=True or header=False, or skip_rows={row.number} if neither"
        raise grid.error(row.number, position, f"{problem}; {advice}")
    return False
