"""Detect the delimiter of a text file from its first lines."""

import re
from collections.abc import Callable
from itertools import compress, pairwise
from pathlib import Path

from chanceopt.reading.cells import NUMBER_PATTERNS, has_number, is_comment, is_date, is_number
from chanceopt.reading.messages import cell_error
from chanceopt.reading.rows import Row, first_values, table_width

_DELIMITERS = "\t;|,"  # a tie goes to the earlier one; whitespace is tried only if none of these fits


def find_delimiter(
    path: Path, split: Callable[[str], list[Row]], quoted_labels: bool, decimal: str | None
) -> str:
    """Of the delimiters that split most rows, the one that leaves the most digits in cells that are numbers.

    `split(delimiter)` gives the first rows. A single column of numbers such as 1,5 or 1 500 gets the
    delimiter ";", which does not split them.
    """
    rows = {delimiter: split(delimiter) for delimiter in _DELIMITERS + " "}
    plain = {delimiter: [row for row in rows[delimiter] if not is_comment(row.cells)] for delimiter in rows}
    # A legend may be longer than the table, and have commas of its own.
    tables = {delimiter: first_values(plain[delimiter]) for delimiter in rows}
    if not any(tables.values()):
        tables = plain
    fitting = [delimiter for delimiter in rows if _splits_most_rows(tables[delimiter], delimiter)]
    candidates = [delimiter for delimiter in fitting if delimiter != " "] or fitting or [","]
    best = max(candidates, key=lambda delimiter: _digits_in_numbers(plain[delimiter]))
    if best == "\t" and " " in fitting:
        best = max("\t ", key=lambda delimiter: _regularity(rows[delimiter], tables[delimiter], delimiter))
    may_be_in_numbers = best == "," or (best == " " and not quoted_labels)
    if may_be_in_numbers and _is_single_column(path, rows[";"], rows[best], best, decimal):
        return ";"
    return best


def _splits_most_rows(rows: list[Row], delimiter: str) -> bool:
    """Whether the rows with several cells hold half of the digits. The upper half may be a title."""
    table = [row.cells for row in rows if not _is_bare_date(row.cells)]
    if delimiter == " ":  # spaces split prose too
        table = list(filter(has_number, table))
    lower_half = table[len(table) // 2 :]
    weights = [1 + sum(map(str.isdigit, "".join(cells)[:100])) for cells in lower_half]
    return 2 * sum(compress(weights, [len(cells) > 1 for cells in lower_half])) >= sum(weights) > 0


def _is_bare_date(cells: list[str]) -> bool:
    """Whether a row is a date whose values are yet to come."""
    return len(cells) == 1 and is_date(cells[0]) and not has_number(re.split(r"[\s,;|]", cells[0]))


def _digits_in_numbers(rows: list[Row]) -> int:
    return sum(map(str.isdigit, "".join(cell for row in rows for cell in row.cells if is_number(cell))))


def _regularity(rows: list[Row], table: list[Row], delimiter: str) -> tuple[bool, float]:
    """Whether the header fits, and the share of rows as wide as the table with one value in each cell."""
    body = [row for row in table if has_number(row.cells) or any(map(_has_several_values, row.cells))]
    if not body:
        return False, 0.0
    width = table_width(body)
    full = [row for row in body if len(row.cells) == width]
    regular_count = sum(not any(map(_has_several_values, row.cells)) for row in full)
    names = next((row.cells for row in reversed(rows) if row.number < full[0].number), [])
    has_empty_last_columns = delimiter != " " and len(names) > width and all(names)
    return len(names) == width or has_empty_last_columns, regular_count / len(body)


def _has_several_values(cell: str) -> bool:
    first, *rest = cell.split() or [""]
    if not rest or is_number(cell):
        return False
    return (is_number(first) or is_date(first)) and all(map(is_number, rest))


def _is_single_column(
    path: Path, unsplit: list[Row], split: list[Row], delimiter: str, decimal: str | None
) -> bool:
    """Whether lines such as 1,5 or 1 500 are one number each. Raises if the file does not show it.

    `split` has the lines as `delimiter` splits them, and `unsplit` has the same lines left in one piece.
    """
    start = next((i for i, row in enumerate(split) if is_number(row.cells[0])), len(split))
    body = [row for row in split[start:] if has_number(row.cells) and not is_comment(row.cells)]
    if not any(len(row.cells) > 1 for row in body):
        return False
    whole_lines = {row.number: row.cells[0] for row in unsplit}
    lines = {row.number: whole_lines.get(row.number, "") for row in body}
    in_doubt = [number for number, line in lines.items() if delimiter in line]
    if not in_doubt or not all(map(is_number, lines.values())):
        return False
    if delimiter == decimal:
        return True
    if start > 0:
        # A header has a name for each column. With spaces, it may also be one name of several words.
        # A single cell that is set apart by empty lines is a title.
        name_count = len(split[start - 1].cells)
        above, *below = [lower.number - upper.number for upper, lower in pairwise(split[start - 1 :])]
        if name_count > 1 or above <= min(below, default=1):
            return name_count == 1 or (delimiter == " " and name_count != len(body[0].cells))
    fit_decimal_comma = all(re.match(NUMBER_PATTERNS[","], line) for line in lines.values())
    if delimiter == "," and (decimal == "." or not fit_decimal_comma):
        return False
    advice = f'pass delimiter="{delimiter}" for several columns or delimiter=";" for one number'
    raise cell_error(path, in_doubt[0], 0, f"{lines[in_doubt[0]]!r} is ambiguous; {advice}")
