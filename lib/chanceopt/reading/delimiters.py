"""Detect the delimiter of a text file from its first lines."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import has_number, is_comment, is_date, is_number, is_number_with
from chanceopt.reading.preamble import first_values, table_width

_DELIMITERS = "\t;|,"  # a tie goes to the earlier one; whitespace is tried only if none of these fits
_QUOTED_THEN_BARE = re.compile(r'"[^"]*"[ \t,;](.*[^"])?$')


def has_quoted_labels(first_lines: str) -> bool:
    """Whether the last of these lines begins with a quoted cell and ends with a bare one, as R writes it."""
    _, _, last_line = first_lines.rstrip().rpartition("\n")
    return _QUOTED_THEN_BARE.match(last_line) is not None


def find_delimiter(
    path: Path, first_lines: str, split: Callable[[str], list[Row]], decimal: str | None
) -> str:
    """Of the delimiters that split most rows, the one that leaves the most digits in cells that are numbers.

    `split(delimiter)` gives the rows of `first_lines`. A single column of numbers such as 1,5 or 1 500
    gets the delimiter ";", which does not split them.
    """
    rows_by = {delimiter: split(delimiter) for delimiter in _DELIMITERS + " "}
    # A legend may be longer than the table, and have commas of its own.
    tables = {delimiter: first_values(_without_comments(rows)) for delimiter, rows in rows_by.items()}
    if not any(tables.values()):
        tables = {delimiter: _without_comments(rows) for delimiter, rows in rows_by.items()}
    candidates = [delimiter for delimiter in _DELIMITERS if _splits_most_rows(tables[delimiter], delimiter)]
    if candidates:
        best = max(candidates, key=lambda delimiter: _count_digits_in_numbers(rows_by[delimiter]))
    elif _splits_most_rows(tables[" "], " "):
        best = " "
    else:
        best = ","
    if best == "\t" and _splits_most_rows(tables[" "], " "):
        best = max("\t ", key=lambda delimiter: _regularity(rows_by[delimiter], tables[delimiter], delimiter))
    if best == " " and has_quoted_labels(first_lines):
        return best
    if best in (",", " ") and _is_single_column(path, rows_by[";"], rows_by[best], best, decimal):
        return ";"
    return best


def _without_comments(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not is_comment(row.cells)]


def _splits_most_rows(rows: list[Row], delimiter: str) -> bool:
    """Whether half of the rows or more have several cells. The upper half may be a title, and is ignored."""
    table = [row.cells for row in rows if not _is_bare_date(row.cells)]
    if delimiter == " ":  # spaces split prose too
        table = [cells for cells in table if has_number(cells)]
    lower_half = table[len(table) // 2 :]
    split_count = sum(len(cells) > 1 for cells in lower_half)
    return bool(lower_half) and 2 * split_count >= len(lower_half)


def _is_bare_date(cells: list[str]) -> bool:
    """Whether a row is a date whose values are yet to come."""
    return len(cells) == 1 and is_date(cells[0]) and not has_number(re.split(r"[\s,;|]", cells[0]))


def _regularity(rows: list[Row], table: list[Row], delimiter: str) -> tuple[bool, float]:
    """Whether the header fits, and the share of rows as wide as the table with one value in each cell."""
    body = [row for row in table if has_number(row.cells) or any(map(_has_several_values, row.cells))]
    if not body:
        return False, 0.0
    width = table_width(body)
    regular = [
        row for row in body if len(row.cells) == width and not any(map(_has_several_values, row.cells))
    ]
    top = next((row for row in body if len(row.cells) == width), body[0])
    names = next((row.cells for row in reversed(rows) if row.number < top.number), [])
    has_empty_last_columns = delimiter != " " and len(names) > width and all(names)
    return len(names) == width or has_empty_last_columns, len(regular) / len(body)


def _has_several_values(cell: str) -> bool:
    first, *rest = cell.split() or [""]
    return (
        bool(rest)
        and not is_number(cell)
        and (is_number(first) or is_date(first))
        and all(map(is_number, rest))
    )


def _count_digits_in_numbers(rows: list[Row]) -> int:
    numbers = [cell for row in _without_comments(rows) for cell in row.cells if is_number(cell)]
    return sum(map(str.isdigit, "".join(numbers)))


def _is_single_column(
    path: Path, unsplit: list[Row], split: list[Row], delimiter: str, decimal: str | None
) -> bool:
    """Whether lines such as 1,5 or 1 500 are one number each. Raises if the file does not show it.

    `split` has the lines as `delimiter` splits them, and `unsplit` has the same lines left in one piece.
    """
    start = next((i for i, row in enumerate(split) if is_number(row.cells[0])), None)
    if start is None:
        return False
    body = split[start:]
    lines = [row.cells[0] for row in unsplit if row.number >= body[0].number]
    lines = [line for line in lines if not is_comment([line])]
    if not _can_be_read_both_ways(lines, body, delimiter):
        return False
    if delimiter == decimal:
        return True
    if _follows_header(split, start):
        # A header has a name for each column. With spaces, it may also be one name of several words.
        name_count = len(split[start - 1].cells)
        return name_count == 1 or (delimiter == " " and name_count != len(body[0].cells))
    if delimiter == "," and (decimal == "." or not all(is_number_with(line, ",") for line in lines)):
        return False
    row = next(row for row in unsplit if delimiter in row.cells[0])
    raise ValueError(
        f"{path}, row {row.number}, column 1: {row.cells[0]!r} is ambiguous; "
        f'pass delimiter="{delimiter}" for several columns or delimiter=";" for one number'
    )


def _can_be_read_both_ways(lines: list[str], body: list[Row], delimiter: str) -> bool:
    """Whether every line is a number as it stands, and yet the delimiter splits some of them."""
    if not all(map(is_number, lines)) or not any(delimiter in line for line in lines):
        return False
    return any(len(row.cells) > 1 for row in body)  # a quoted number is never split


def _follows_header(rows: list[Row], start: int) -> bool:
    """Whether a header stands above `rows[start]`. A single cell set apart by empty lines is a title."""
    if start == 0:
        return False
    spacings = [below.number - above.number for above, below in pairwise(rows)]
    is_adjacent = spacings[start - 1] <= min(spacings[start:], default=1)
    return is_adjacent or len(rows[start - 1].cells) > 1
