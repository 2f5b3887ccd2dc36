"""Rows of text cells that remember where they stood: singly, and by the thousand in pyarrow's arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

__all__ = ["Block", "Row", "Stored", "flags"]


class Stored(str):
    """Python's spelling of a number that the file holds as a number, so free of local conventions."""

    __slots__ = ()


class Row(NamedTuple):
    """The cells of a row up to the last filled one, and its number as an editor shows it."""

    number: int
    cells: list[str]

    def cell(self, position: int) -> str:
        """The cell at a position, which is empty beyond the end of the row."""
        return self.cells[position] if position < len(self.cells) else ""


def flags(array: pa.Array) -> np.ndarray:
    """Pyarrow's booleans as NumPy's."""
    return array.to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Block:
    """Rows of any lengths. Row i is `cells[starts[i] : stops[i]]`."""

    numbers: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    cells: pa.Array
    stored: np.ndarray | None = None  # which cells are `Stored`

    @classmethod
    def of(cls, rows: Sequence[tuple[int, list[Any]]]) -> "Block":
        """The block of these rows. A float counts as `Stored`, and spares making a million of those."""
        cells = [cell for _, cells in rows for cell in cells]
        offsets = np.cumsum([0, *(len(cells) for _, cells in rows)])
        stored = np.array([type(cell) in (float, Stored) for cell in cells], bool)
        numbers = np.array([number for number, _ in rows], int)
        spelt = [repr(cell).removesuffix(".0") if type(cell) is float else cell for cell in cells]
        text = pa.array(spelt, pa.string())
        return cls(numbers, offsets[:-1], offsets[1:], text, stored if stored.any() else None).trimmed()

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, kept: np.ndarray) -> "Block":
        """Some of the rows."""
        return replace(self, numbers=self.numbers[kept], starts=self.starts[kept], stops=self.stops[kept])

    def trimmed(self) -> "Block":
        """Without empty rows, and without the empty cells at the end of each row."""
        lengths = pc.binary_length(self.cells).to_numpy()
        if lengths.all():
            return self.where(self.stops > self.starts)
        ends = np.concatenate([[0], np.flatnonzero(lengths) + 1])
        stops = ends[np.searchsorted(ends, self.stops, side="right") - 1]
        return replace(self, stops=stops).where(stops > self.starts)

    def pick(self, positions: list[int]) -> tuple[pa.Array, np.ndarray | None]:
        """The cells at these positions of each row, row after row, and which of them are `Stored`."""
        places = self.starts[:, None] + np.array(positions, int)
        beyond = (places >= self.stops[:, None]).ravel()
        places = places.ravel()
        if beyond.any():
            cells = self.cells.take(pa.array(places, mask=beyond)).fill_null("")
        elif np.array_equal(places, np.arange(len(self.cells))):
            cells = self.cells
        else:
            cells = self.cells.take(places)
        return cells, None if self.stored is None else self.stored.take(places, mode="clip") & ~beyond

    def column(self, position: int) -> pa.Array:
        """The cell at one position of each row."""
        return self.pick([position])[0]

    def rows(self) -> Iterator[Row]:
        """The rows as Python's lists."""
        for number, start, stop in zip(self.numbers, self.starts, self.stops, strict=True):
            cells = self.cells[start:stop].to_pylist()
            for j in np.flatnonzero(self.stored[start:stop]) if self.stored is not None else ():
                cells[j] = Stored(cells[j])
            yield Row(int(number), cells)
