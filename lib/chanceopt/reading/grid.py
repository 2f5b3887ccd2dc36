"""A file as cells: all of them in blocks, and a sample of the first rows, which tells the layout."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from chanceopt.reading.blocks import Block, Row, Stored
from chanceopt.reading.cells import is_comment

__all__ = ["INVISIBLE", "SAMPLE_ROWS", "Grid", "Plain", "as_cell", "filled", "sampled", "tidy"]

SAMPLE_ROWS = 1000  # six weeks of hours, so that every calendar column but the year has moved
SAMPLE_CELLS = 50_000  # a wide table gives fewer rows, as each cell is looked at in Python,
LEAST_SAMPLE_ROWS = 12  # but enough to reach below a title and a header
INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"  # marks that pasting leaves
_VISIBLE = dict.fromkeys(map(ord, INVISIBLE))


class Plain(NamedTuple):
    """Rows that hold nothing but plain numbers, empty cells and, in columns known beforehand, text."""

    numbers: np.ndarray
    values: np.ndarray
    texts: dict[int, pa.Array]  # by their place


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty."""

    source: str
    blocks: Callable[[], Iterator[Block]]  # from the top at each call, with every cell in its place
    rows: list[Row] = field(default_factory=list)  # the sample, without an empty margin or empty columns
    columns: list[int] = field(default_factory=list)  # for each position in those, its place in a block
    skipped: Sequence[str] = ()  # the lines that `skip_rows` passed over
    delimiter: str = ""
    guessed_encoding: str = ""
    quoted_labels: bool = False
    read_plain: Callable[[int, list[int], list[int], str], Plain | None] | None = None  # for a large file

    def place(self, position: int) -> int:
        """The column of the file, from 0, at a position of the sample's rows."""
        last = len(self.columns) - 1
        return self.columns[min(position, last)] + max(position - last, 0)

    def error(self, row: Row, position: int, problem: str, name: str = "") -> ValueError:
        """An error that names the file, the row and the column."""
        column = f"{self.place(position) + 1} ({name!r})" if name else self.place(position) + 1
        return ValueError(f"{self.source}, row {row.number}, column {column}: {problem}")

    def find(self, number: int) -> Row:
        """Read one row again, to say what is wrong with it."""
        return next(row for block in self.blocks() for row in block.where(block.numbers == number).rows())


def as_cell(value: Any) -> str:
    """A typed value as the text of a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return "" if value is None else str(value).translate(_VISIBLE).strip()


def filled(cells: list[str]) -> int:
    """How many cells hold something."""
    return len(cells) - cells.count("")


def sampled(source: str, blocks: Callable[[], Iterator[Block]], **details: Any) -> Grid:
    """The grid of a file, given its blocks."""
    rows: list[Row] = []
    count = cells = 0
    for row in (row for block in blocks() for row in block.rows()):
        rows.append(row)
        if not is_comment(row.cells):
            count, cells = count + 1, cells + len(row.cells)
        if count >= SAMPLE_ROWS or (cells >= SAMPLE_CELLS and count >= LEAST_SAMPLE_ROWS):
            break
    if not rows:
        rest = " below the rows that skip_rows passes over" if details.get("skipped") else ""
        raise ValueError(f"{source}: expected a table, got an empty file{rest}")
    return tidy(Grid(source, blocks, **details), rows)


def tidy(grid: Grid, rows: list[Row]) -> Grid:
    """The grid with these rows, less the empty margin of a table and empty columns between named ones."""
    width = max(len(row.cells) for row in rows)
    table = [row.cells for row in rows if filled(row.cells) > 1 and not row.cells[0].startswith("# ")]
    table = table or [row.cells for row in rows]
    used = sorted({j for cells in table for j, cell in enumerate(cells) if cell})
    if not any(cell[:1].isalpha() for cell in table[0][used[0] + 1 :]):  # no names: a gap is missing data
        used = list(range(used[0], used[-1] + 1))
    used += range(used[-1] + 1, width)
    if len(used) < width:
        # A lone cell outside the table, such as a title in the margin, moves to the first column.
        rows = [
            Row(number, picked if any(picked := [cells[j] for j in used if j < len(cells)]) else cells[-1:])
            for number, cells in rows
        ]
    return replace(grid, rows=rows, columns=used)
