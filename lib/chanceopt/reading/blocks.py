"""Rows of text cells with their row numbers: one as a Python list, or thousands in a pyarrow array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class TypedNumber(str):
    """A cell that the file stores as a number. It is spelt as Python does, whatever the file's locale."""

    __slots__ = ()


class Row(NamedTuple):
    """A row's number as an editor shows it, and its cells up to the last one that is not empty."""

    number: int
    cells: list[str]

    def cell(self, position: int) -> str:
        """The cell at a position, which is empty beyond the end of the row."""
        return self.cells[position] if position < len(self.cells) else ""


def to_mask(array: pa.Array) -> np.ndarray:
    """Convert a pyarrow array of booleans to NumPy."""
    return array.to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Block:
    """Rows of any lengths in one flat array of strings. Row i is `cells[starts[i] : stops[i]]`."""

    row_numbers: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    cells: pa.Array
    typed: np.ndarray | None = None  # which cells are a `TypedNumber`; None if no cell is

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[int, list[Any]]]) -> "Block":
        """Build a block from pairs of a row number and cells.

        A float counts as a `TypedNumber`, so that a large workbook need not create one for each cell.
        """
        row_numbers = np.array([number for number, _ in rows], int)
        offsets = np.cumsum([0, *(len(cells) for _, cells in rows)])
        flat = [cell for _, cells in rows for cell in cells]
        typed = np.array([type(cell) in (float, TypedNumber) for cell in flat], bool)
        strings = [repr(cell).removesuffix(".0") if type(cell) is float else cell for cell in flat]
        block = cls(
            row_numbers,
            starts=offsets[:-1],
            stops=offsets[1:],
            cells=pa.array(strings, pa.string()),
            typed=typed if typed.any() else None,
        )
        return block.trimmed()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def filter(self, mask: np.ndarray) -> "Block":
        """The rows where `mask` is true."""
        return replace(
            self, row_numbers=self.row_numbers[mask], starts=self.starts[mask], stops=self.stops[mask]
        )

    def trimmed(self) -> "Block":
        """The block without empty rows, and without the empty cells at the end of each row."""
        lengths = pc.binary_length(self.cells).to_numpy()
        if lengths.all():
            return self.filter(self.stops > self.starts)
        # Move each stop back to the nearest offset that follows a filled cell.
        after_filled = np.concatenate([[0], np.flatnonzero(lengths) + 1])
        nearest = np.searchsorted(after_filled, self.stops, side="right") - 1
        stops = after_filled[nearest]
        return replace(self, stops=stops).filter(stops > self.starts)

    def take_columns(self, columns: list[int]) -> tuple[pa.Array, np.ndarray | None]:
        """The cells of these columns in row-major order, and which of them are a `TypedNumber`.

        A row that is too short gives empty cells.
        """
        offsets = self.starts[:, None] + np.array(columns, int)
        past_end = (offsets >= self.stops[:, None]).ravel()
        offsets = offsets.ravel()
        if past_end.any():
            cells = self.cells.take(pa.array(offsets, mask=past_end)).fill_null("")
        elif np.array_equal(offsets, np.arange(len(self.cells))):
            cells = self.cells
        else:
            cells = self.cells.take(offsets)
        if self.typed is None:
            return cells, None
        return cells, self.typed.take(offsets, mode="clip") & ~past_end

    def column(self, column: int) -> pa.Array:
        """The cells of one column."""
        cells, _ = self.take_columns([column])
        return cells

    def rows(self) -> Iterator[Row]:
        """The rows as Python lists."""
        for number, start, stop in zip(self.row_numbers, self.starts, self.stops, strict=True):
            cells = self.cells[start:stop].to_pylist()
            if self.typed is not None:
                for j in np.flatnonzero(self.typed[start:stop]):
                    cells[j] = TypedNumber(cells[j])
            yield Row(int(number), cells)
