"""A file as cells: a sample of its first rows in Python lists, and all its rows in blocks of columns."""

import datetime
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.cells import count_filled, is_comment, without_invisible
from chanceopt.reading.messages import cell_error
from chanceopt.reading.rows import Row, filled_rows

# Six weeks of hourly rows, so that every calendar column but the year changes within the sample.
SAMPLE_ROWS = 1000
# Each cell of the sample is examined in Python, so the sample of a wide table ends at this many cells.
SAMPLE_CELLS = 50_000
MIN_SAMPLE_ROWS = 12  # even a very wide sample must reach below a title and a header


class TypedNumber(str):
    """A cell that the file stores as a number. It is spelt as Python does, whatever the file's locale."""

    __slots__ = ()


def as_cell(value: Any) -> str:
    """The text of a value that has a type."""
    if type(value) is float or type(value) is int:
        return TypedNumber(repr(value).removesuffix(".0")) if value == value else ""
    if isinstance(value, datetime.date):  # in a column of times, a workbook gives midnight as a date
        return value.isoformat() + ("" if isinstance(value, datetime.datetime) else "T00:00:00")
    return without_invisible(str(value)).strip()


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


class Block(NamedTuple):
    """Many rows, by file column. A cell is in `numbers` if a library has parsed it, and else in `texts`."""

    row_numbers: np.ndarray
    numbers: dict[int, np.ndarray]  # with NaN for the other cells
    texts: dict[int, pa.Array]  # with "" for the other cells

    @classmethod
    def from_rows(cls, rows: Sequence[Row], text_columns: Collection[int] = ()) -> "Block":
        block = cls(np.array([row.number for row in rows], int), {}, {})
        for j, cells in enumerate(zip_longest(*(row.cells for row in rows), fillvalue="")):
            block.texts[j] = texts = pa.array(cells, pa.string())
            if TypedNumber in map(type, cells) and j not in text_columns:
                is_typed = pa.array([type(cell) is TypedNumber for cell in cells])
                block.numbers[j] = pc.if_else(is_typed, texts, "nan").cast(pa.float64()).to_numpy()
                block.texts[j] = pc.if_else(is_typed, "", texts)
        return block

    def filter(self, mask: np.ndarray) -> "Block":
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        numbers = {j: column[kept] for j, column in self.numbers.items()}
        texts = {j: cells.take(kept) for j, cells in self.texts.items()}
        return Block(self.row_numbers[kept], numbers, texts)

    def text(self, column: int) -> pa.Array:
        return self.texts[column] if column in self.texts else pa.repeat("", len(self.row_numbers))

    def matches(self, column: int, pattern: str) -> np.ndarray:
        """Which rows have text in this column that matches a regular expression."""
        has_text = column in self.texts
        return matches(self.texts[column], pattern) if has_text else np.zeros(len(self.row_numbers), bool)

    def has_cells(self, without: Collection[int] = ()) -> np.ndarray:
        """Which rows have a cell that is not empty, other than in these columns."""
        found = np.zeros(len(self.row_numbers), bool)
        for j in self.numbers.keys() - without:
            found |= ~np.isnan(self.numbers[j])
        for j in self.texts.keys() - without:
            found |= pc.binary_length(self.texts[j]).to_numpy() > 0
        return found

    def rows(self, mask: np.ndarray) -> Iterator[tuple[int, Row]]:
        """The rows where `mask` is true, each with its index."""
        if mask.any():
            part = self.filter(mask)
            columns = [part.text(j).to_pylist() for j in range(max([*self.numbers, *self.texts]) + 1)]
            for j, numbers in part.numbers.items():
                columns[j] = list(map(max, columns[j], map(as_cell, numbers.tolist())))  # one of them is ""
            rows = filled_rows(zip(part.row_numbers.tolist(), zip(*columns, strict=True), strict=True))
            yield from zip(np.flatnonzero(mask).tolist(), rows, strict=True)


class Grid:
    """The rows of a file that are not empty. They are in memory here, and `TextGrid` reads them anew."""

    delimiter: str | None = None  # empty for text of a single column
    quoted_labels = False  # whether rows begin with a quoted label, as R writes them

    def __init__(self, source: str, first_number: int, rows: Sequence[Row] = ()) -> None:
        """`source` names the file in messages. The rows above `first_number` are skipped."""
        self.source = source
        self.first_number = first_number
        self._rows = rows
        sample = _sample(self.rows(first_number))
        if not sample:
            below = " below the rows that skip_rows passes over" if first_number > 1 else ""
            raise ValueError(f"{source}: expected a table, got an empty file{below}")
        self._unused = _unused_columns(sample)
        width = max(len(row.cells) for row in sample)
        self.file_columns = [j for j in range(width + 1) if j not in self._unused]  # of each position
        self.sample = list(map(self.by_position, sample))

    def rows(self, first_number: int) -> Iterator[Row]:
        return (row for row in self._rows if row.number >= first_number)

    def blocks(self, first_number: int, text_columns: list[int], decimal: str) -> Iterator[Block]:
        """The same rows, with numbers parsed where that is easy, but not in `text_columns`."""
        yield Block.from_rows(list(self.rows(first_number)), text_columns)

    def lines_above(self, number: int) -> list[str]:
        """The text above a row, also where it is skipped."""
        return [" ".join(row.cells) for row in self._rows if row.number < number]

    def by_position(self, row: Row) -> Row:
        """A row without the unused columns. A lone cell there, such as a title, moves to the first one."""
        if not self._unused:
            return row
        cells = [cell for j, cell in enumerate(row.cells) if j not in self._unused]
        return Row(row.number, cells if any(cells) else row.cells[-1:])

    def error(self, row_number: int, position: int, problem: str, name: str = "") -> ValueError:
        return cell_error(self.source, row_number, self.file_columns[position], problem, name)


def _sample(rows: Iterable[Row]) -> list[Row]:
    """The first rows. Comments are included, but do not count."""
    sample = []
    row_count = cell_count = 0
    for row in rows:
        sample.append(row)
        if not is_comment(row.cells):
            row_count += 1
            cell_count += len(row.cells)
        if row_count >= SAMPLE_ROWS or (cell_count >= SAMPLE_CELLS and row_count >= MIN_SAMPLE_ROWS):
            break
    return sample


def _unused_columns(rows: list[Row]) -> set[int]:
    """An empty margin, and empty columns between named ones. Without names these are missing data."""
    table = [row.cells for row in rows if count_filled(row.cells) > 1 and not row.cells[0].startswith("# ")]
    table = table or [row.cells for row in rows]
    used = {j for cells in table for j, cell in enumerate(cells) if cell}
    has_names = any(cell[:1].isalpha() for cell in table[0][min(used) + 1 :])
    return set(range(max(used) if has_names else min(used))) - used
