"""Which character stands between the cells of a text file."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_comment, is_number, spelt_with

__all__ = ["find_delimiter", "has_quoted_labels"]


def has_quoted_labels(head: str) -> bool:
    """Whether the last of these lines begins with a quoted cell and goes on with a bare one, as in R."""
    return re.match(r'"[^"]*"[ \t,;](.*[^"])?$', head.rstrip().rpartition("\n")[2]) is not None


def find_delimiter(path: Path, head: str, split: Callable[[str], list[Row]], decimal: str | None) -> str:
    """Of the marks that split most rows of `head`, the one that leaves the most digits inside numbers."""
    samples = {mark: split(mark) for mark in "\t;|, "}

    def splits(mark: str) -> bool:
        rows = [row.cells for row in samples[mark] if not is_comment(row.cells)]
        rows = [cells for cells in rows if any(map(is_number, cells))] if mark == " " else rows
        rows = rows[len(rows) // 2 :]  # past any title
        return 2 * sum(len(cells) > 1 for cells in rows) >= len(rows) > 0

    def digits(mark: str) -> int:
        rows = [row.cells for row in samples[mark] if not is_comment(row.cells)]
        return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if is_number(cell))

    best = max(filter(splits, "\t;|,"), key=digits, default=" " if splits(" ") else ",")
    if best == " " and has_quoted_labels(head):
        return best
    return ";" if best in ", " and _one_column(path, samples[";"], samples[best], best, decimal) else best


def _one_column(path: Path, whole: list[Row], split: list[Row], mark: str, decimal: str | None) -> bool:
    """Whether lines such as 1,5 or 1 500 are one number each, although `mark` would split them."""
    first = next((i for i, row in enumerate(split) if is_number(row.cells[0])), len(split))
    lines = [row.cells[0] for row in whole if split[first:] and row.number >= split[first].number]
    lines = [line for line in lines if not is_comment([line])]
    if not all(map(is_number, lines)) or not any(mark in line for line in lines):
        return False
    if all(len(row.cells) == 1 for row in split[first:]):  # quoted, so never split
        return False
    if mark == decimal:
        return True
    steps = [below.number - above.number for above, below in pairwise(split)]
    if first and (steps[first - 1] <= min(steps[first:], default=1) or len(split[first - 1].cells) > 1):
        # Not a title, set apart from the rows. A header has a name for each column.
        names = len(split[first - 1].cells)
        return names == 1 or (mark == " " and names != len(split[first].cells))
    if mark == "," and (decimal == "." or not all(spelt_with(line, ",") for line in lines)):
        return False
    row = next(row for row in whole if mark in row.cells[0])
    raise ValueError(
        f"{path}, row {row.number}, column 1: {row.cells[0]!r} is ambiguous; "
        f'pass delimiter="{mark}" for several columns or delimiter=";" for one number'
    )
