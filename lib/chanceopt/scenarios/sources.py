"""What every source of scenarios offers: rows by their numbers, read in blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from chanceopt.layout import block_name
from chanceopt.scenarios.named import ScenarioLayout

# A block has at most BLOCK_BYTES bytes and BLOCK_ROWS rows. A Sampler seeds each block on its own, so
# changing either changes every user's sample.
BLOCK_BYTES = 2**22
BLOCK_ROWS = 2**14
# A solve keeps about 27 bytes for each scenario and constraint, wherever the scenarios are.
MAX_SCENARIOS = 10**9

Index = range | np.ndarray  # row numbers


def has_nan(batch: np.ndarray) -> bool:
    """The largest value is NaN if any is. So is the sum of squares, which BLAS finds on all its threads."""
    if batch.dtype != float or not batch.flags.c_contiguous:
        return bool(np.isnan(batch.max()))
    with np.errstate(all="ignore"):
        return bool(np.isnan(np.vdot(batch, batch)))


def refuse_nan(batch: np.ndarray, index: Index, layout: ScenarioLayout | None, frame: Any = None) -> None:
    """Raise if `batch`, the rows at `index`, has a NaN. A DataFrame of all rows gives the message labels."""
    if batch.dtype.kind != "f" or not has_nan(batch):
        return
    position, *columns = np.argwhere(np.isnan(batch))[0].tolist()
    row = index[position]
    where = f"row {row}"
    if layout is not None:
        where += f", {layout.names()[columns[0]]}"
    elif columns:
        where += f", column {columns[0]}"
    if frame is not None:
        where += f" ({frame.index[row]}, {frame.columns[columns[0]]})"
    raise ValueError(f"scenarios: expected numbers, got NaN in {where}; fill or drop that scenario")


class Source(ABC):
    """Scenarios that can be read by row number."""

    in_memory = False  # otherwise it is small to pickle, and a worker can read it for itself
    shuffled = False  # whether the first rows are a random sample of all
    labels: tuple[str, ...] | None = None  # of the columns, if they came as a table
    layout: ScenarioLayout | None = None  # of a row, if they came as a dict
    seconds_per_row = 0.0  # the time to produce a row, where it has been measured

    def __init__(self, shape: tuple[int, ...]) -> None:
        if not shape or 0 in shape:
            raise ValueError(f"scenarios: expected at least one, along the first axis, got shape {shape}")
        if shape[0] > MAX_SCENARIOS:
            raise ValueError(
                f"scenarios: expected at most {MAX_SCENARIOS:,}, got {shape[0]:,}: a few numbers are kept in "
                "memory for each. Take fewer. Importance sampling reaches a rare event with far fewer."
            )
        self.shape = shape
        self.size = shape[0]
        self.row_bytes = 8 * math.prod(shape[1:])
        self.block = max(1, min(BLOCK_ROWS, BLOCK_BYTES // self.row_bytes))  # rows in a block

    def __len__(self) -> int:
        return self.size

    def tables(self) -> dict[str, tuple[str, ...]]:
        """The columns of each table that the scenarios came as, under its name in messages."""
        if self.layout is not None:
            return {block_name(key, "scenarios"): labels for key, labels in self.layout.columns.items()}
        return {"scenarios": self.labels} if self.labels else {}

    def refresh(self) -> None:  # noqa: B027
        """Forget whatever is kept from an earlier call, if it is out of date."""

    @abstractmethod
    def read(self, index: Index) -> np.ndarray:
        """The rows at an ascending `index`, as C-ordered float64."""

    def read_into(self, out: np.ndarray, index: Index) -> None:
        out[:] = self.read(index)


class Memory(Source):
    """Scenarios in an array."""

    in_memory = True

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array.shape)
        self.array = array

    def read(self, index: Index) -> np.ndarray:
        if isinstance(index, range):
            rows = self.array[index.start : index.stop]
        elif self.array.flags.c_contiguous:
            rows = self.array.take(index, axis=0)
        else:  # take is quicker, but would first copy all of an array that is not C-ordered
            rows = self.array[index]
        return np.ascontiguousarray(rows, dtype=float)

    def read_into(self, out: np.ndarray, index: Index) -> None:
        if self.array.flags.c_contiguous and self.array.dtype == out.dtype:
            self.array.take(index, axis=0, out=out, mode="clip")  # the mode that needs no buffer
        else:
            super().read_into(out, index)


class Blocks(Source):
    """A source that holds one block at a time."""

    @abstractmethod
    def load(self, number: int) -> np.ndarray:
        """The block that starts at row number * block."""

    def read(self, index: Index) -> np.ndarray:
        wanted = np.arange(index.start, index.stop) if isinstance(index, range) else index
        cuts = np.flatnonzero(np.diff(wanted // self.block)) + 1
        out = np.empty((len(wanted), *self.shape[1:]))
        filled = 0
        for wanted_in_block in np.split(wanted, cuts):
            block = self.load(int(wanted_in_block[0]) // self.block)
            count = len(wanted_in_block)
            is_exactly_this_block = isinstance(index, range) and len(block) == count == len(wanted)
            if is_exactly_this_block:
                out = np.ascontiguousarray(block, dtype=float)
            else:
                out[filled : filled + count] = block[wanted_in_block % self.block]
            filled += count
        refuse_nan(out, index, self.layout)
        return out


def spans(size: int, step: int) -> Iterator[range]:
    """range(size), cut into consecutive ranges of `step`. The last may be shorter."""
    return (range(start, min(start + step, size)) for start in range(0, size, step))
