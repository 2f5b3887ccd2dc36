"""A file as text cells: all rows in blocks, and a sample of the first rows to infer the layout from."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from chanceopt.reading.blocks import Block, Row, TypedNumber
from chanceopt.reading.cells import count_filled, is_comment

# Six weeks of hourly rows, so that every calendar column but the year changes within the sample.
SAMPLE_ROWS = 1000
# Each cell of the sample is examined in Python, so the sample of a wide table ends at this many cells.
SAMPLE_CELLS = 50_000
# Even a very wide sample must reach below a title and a header.
MIN_SAMPLE_ROWS = 12
# Zero-width and direction marks that copying and pasting leave behind.
INVISIBLE_CHARACTERS = "\ufeff\u200b\u200e\u200f\u2060"
_DELETE_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE_CHARACTERS))  # a table for str.translate


class PlainRows(NamedTuple):
    """What the fast path returns: rows of plain numbers and empty cells, with text only in known columns."""

    row_numbers: np.ndarray
    values: np.ndarray
    text_columns: dict[int, pa.Array]  # by file column


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty."""

    source: str  # the name of the file in messages
    blocks: Callable[[], Iterator[Block]]  # each call starts at the top, and gives all file columns
    sample: list[Row] = field(default_factory=list)  # the first rows, without empty margin or columns
    file_columns: list[int] = field(default_factory=list)  # the file column of each position in `sample`
    skipped_lines: Sequence[str] = ()  # those that `skip_rows` passed over
    delimiter: str = ""  # empty for a single column, and for files that are not text
    guessed_encoding: str = ""  # empty unless the encoding is a guess
    quoted_labels: bool = False  # whether rows begin with a quoted label, as R writes them
    # For a large text file, `fast_path.read_plain` with its path, encoding and delimiter bound.
    read_plain: Callable[[int, list[int], list[int], str], PlainRows | None] | None = None

    def file_column(self, position: int) -> int:
        """The file column of a position, which may lie beyond the width of the sample."""
        last = len(self.file_columns) - 1
        if position <= last:
            return self.file_columns[position]
        return self.file_columns[last] + position - last

    def file_columns_of(self, positions: Iterable[int]) -> list[int]:
        return [self.file_column(position) for position in positions]

    def error(self, row: Row, position: int, problem: str, name: str = "") -> ValueError:
        """An error that names the file, the row and the column."""
        location = f"{self.source}, row {row.number}, column {self.file_column(position) + 1}"
        if name:
            location += f" ({name!r})"
        return ValueError(f"{location}: {problem}")

    def read_row(self, number: int) -> Row:
        """Read one row again, with all file columns, to say what is wrong with it."""
        matches = (block.filter(block.row_numbers == number) for block in self.blocks())
        return next(iter_rows(matches))


def iter_rows(blocks: Iterable[Block]) -> Iterator[Row]:
    """The rows of consecutive blocks."""
    for block in blocks:
        yield from block.rows()


def as_cell(value: Any) -> str:
    """Convert a typed value of a workbook or a Parquet table to the text of a cell."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return TypedNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return str(value).translate(_DELETE_INVISIBLE).strip()


def build_grid(source: str, blocks: Callable[[], Iterator[Block]], **fields: Any) -> Grid:
    """Build the grid of a file from its blocks. `fields` are further attributes of the `Grid`."""
    rows = _first_rows(blocks())
    if not rows:
        message = f"{source}: expected a table, got an empty file"
        if fields.get("skipped_lines"):
            message += " below the rows that skip_rows passes over"
        raise ValueError(message)
    return with_sample(Grid(source, blocks, **fields), rows)


def with_sample(grid: Grid, rows: list[Row]) -> Grid:
    """The grid with `rows` as its sample, less an empty margin and empty columns between named ones."""
    width = max(len(row.cells) for row in rows)
    columns = _used_columns(rows, width)
    if len(columns) < width:
        rows = [_select_columns(row, columns) for row in rows]
    return replace(grid, sample=rows, file_columns=columns)


def _first_rows(blocks: Iterable[Block]) -> list[Row]:
    """The rows of the sample. Comments are included, but do not count towards its size."""
    rows = []
    row_count = 0
    cell_count = 0
    for row in iter_rows(blocks):
        rows.append(row)
        if not is_comment(row.cells):
            row_count += 1
            cell_count += len(row.cells)
        if row_count >= SAMPLE_ROWS or (cell_count >= SAMPLE_CELLS and row_count >= MIN_SAMPLE_ROWS):
            break
    return rows


def _used_columns(rows: list[Row], width: int) -> list[int]:
    """The file columns that belong to the table, and all further ones up to `width`."""
    table = [row.cells for row in rows if count_filled(row.cells) > 1 and not row.cells[0].startswith("# ")]
    if not table:
        table = [row.cells for row in rows]
    used = sorted({j for cells in table for j, cell in enumerate(cells) if cell})
    top_row = table[0]
    has_names = any(cell[:1].isalpha() for cell in top_row[used[0] + 1 :])
    if not has_names:  # then an empty column inside the table is missing data, not a spacer
        used = list(range(used[0], used[-1] + 1))
    return [*used, *range(used[-1] + 1, width)]


def _select_columns(row: Row, columns: list[int]) -> Row:
    cells = [row.cells[j] for j in columns if j < len(row.cells)]
    if any(cells):
        return Row(row.number, cells)
    # A lone cell outside the table, such as a title in the margin, moves to the first column.
    return Row(row.number, row.cells[-1:])
