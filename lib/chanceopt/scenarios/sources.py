"""What every source of scenarios offers: rows by their numbers, read in blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

# A Sampler's scenarios depend on these two: changing either changes every user's sample.
BLOCK_BYTES = 2**22
BLOCK_ROWS = 2**14

Index = range | np.ndarray


def has_nan(batch: np.ndarray) -> bool:
    """The largest value is NaN if any is. So is the sum of squares, which BLAS finds on all its threads."""
    if batch.dtype != float or not batch.flags.c_contiguous:
        return bool(np.isnan(batch.max()))
    with np.errstate(all="ignore"):
        return bool(np.isnan(np.vdot(batch, batch)))


def refuse_nan(batch: np.ndarray, index: Index, labels: Any = None) -> None:
    if batch.dtype.kind == "f" and has_nan(batch):
        row, *place = np.argwhere(np.isnan(batch))[0].tolist()
        where = f"row {index[row]}" + "".join(f", column {column}" for column in place[:1])
        if labels is not None:
            where += f" ({labels.index[index[row]]}, {labels.columns[place[0]]})"
        raise ValueError(f"scenarios: expected numbers, got NaN in {where}; fill or drop that scenario")


class Source(ABC):
    """Scenarios that can be read by row number."""

    in_memory = False  # otherwise it is small to pickle, and a worker can read it for itself
    shuffled = False  # whether the first rows are a fair sample of all
    labels: tuple[str, ...] | None = None  # of the columns, if they came as a table
    seconds_per_row = 0.0  # that it is known to take to produce them

    def __init__(self, shape: tuple[int, ...]) -> None:
        if not shape or 0 in shape:
            raise ValueError(f"scenarios: expected at least one, along the first axis, got shape {shape}")
        self.shape, self.size = shape, shape[0]
        self.row_bytes = 8 * math.prod(shape[1:])
        self.block = max(1, min(BLOCK_ROWS, BLOCK_BYTES // self.row_bytes))

    def __len__(self) -> int:
        return self.size

    @abstractmethod
    def read(self, index: Index) -> np.ndarray:
        """The rows at an ascending `index`, as C-ordered float64."""

    def read_into(self, out: np.ndarray, index: Index) -> None:
        out[:] = self.read(index)


class Memory(Source):
    in_memory = True

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array.shape)
        self.array = array

    def read(self, index: Index) -> np.ndarray:
        if isinstance(index, range):
            rows = self.array[index.start : index.stop]
        else:  # take is the quicker, but would first copy the whole of an array in another order
            rows = self.array.take(index, axis=0) if self.array.flags.c_contiguous else self.array[index]
        return np.ascontiguousarray(rows, dtype=float)

    def read_into(self, out: np.ndarray, index: Index) -> None:
        if self.array.flags.c_contiguous and self.array.dtype == out.dtype:
            self.array.take(index, axis=0, out=out, mode="clip")  # the mode that needs no buffer
        else:
            super().read_into(out, index)


class Blocks(Source):
    """A source that holds one block at a time."""

    @abstractmethod
    def load(self, number: int) -> np.ndarray: ...

    def read(self, index: Index) -> np.ndarray:
        wanted = np.arange(index.start, index.stop) if isinstance(index, range) else index
        parts = np.split(wanted, np.flatnonzero(np.diff(wanted // self.block)) + 1)
        out, done = np.empty((len(wanted), *self.shape[1:])), 0
        for part in parts:
            block = self.load(int(part[0]) // self.block)
            if len(block) == len(part) == len(wanted) and isinstance(index, range):
                out = np.ascontiguousarray(block, dtype=float)
            else:
                out[done : done + len(part)] = block[part % self.block]
            done += len(part)
        refuse_nan(out, index)
        return out


def spans(size: int, step: int) -> Iterator[range]:
    return (range(start, min(start + step, size)) for start in range(0, size, step))
