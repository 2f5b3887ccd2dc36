"""Reads the scenarios that a method names, in any order. A negative number counts from the end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanceopt.evaluation.functions import Check
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.scenarios.mapped import MappedFile
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Memory

PART_BYTES = 2**20  # a larger minibatch is cut into parts, so that a function's temporaries stay in cache
LEAST_PART = 32  # scenarios: fewer would leave a vectorised function idle
SINGLE = (int, np.integer)  # the types of one scenario number
INTEGER = np.dtype(np.int64)


class Parts(Sequence[np.ndarray]):
    """A minibatch that is larger than the cache. Each part is read when it is needed, and is not kept."""

    def __init__(self, memory: Memory, numbers: np.ndarray, size: int) -> None:
        self.memory = memory
        self.numbers = [numbers[first : first + size] for first in range(0, len(numbers), size)]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, position: Any) -> Any:
        return self.memory.read(self.numbers[position])


class Minibatches:
    """It keeps the last one, since f and g are mostly asked about the same scenarios in turn."""

    def __init__(self, rows: Rows, check_time: Check, method: str) -> None:
        self.rows = rows
        self.size = len(rows)
        self.check_time = check_time
        self.method = method
        fitting = PART_BYTES // rows.source.row_bytes // LEAST_PART * LEAST_PART
        self.part = min(rows.source.block, max(LEAST_PART, fitting))
        self.memory: Memory | None = None
        self.last_numbers = b""
        self.last_parts: Sequence[np.ndarray] = []

    def read(self, rows: Any) -> Sequence[np.ndarray] | None:
        """These scenarios, in parts. None for all of them in order, which need not fit in memory."""
        if isinstance(rows, SINGLE) and type(rows) is not bool:
            return [self.read_one(int(rows))]
        if type(rows) is range and rows == range(self.size):
            return None
        is_ready = type(rows) is np.ndarray and rows.dtype is INTEGER and rows.ndim == 1 and len(rows) > 1
        numbers = rows if is_ready else self.numbers(rows)
        if len(numbers) == 1:
            return [self.read_one(numbers.item())]
        if (key := numbers.tobytes()) != self.last_numbers:
            if len(numbers) == self.size and np.array_equal(numbers, np.arange(self.size)):
                return None
            self.last_parts = self.in_parts(numbers)
            self.last_numbers = key
        return self.last_parts

    def read_all(self) -> Sequence[np.ndarray]:
        return self.in_parts(np.arange(self.size))

    def read_one(self, number: int) -> np.ndarray:
        if not -self.size <= number < self.size:
            raise self.out_of_range(number)
        number %= self.size
        source = self.rows.source if self.memory is None else self.memory
        return source.read(range(number, number + 1))

    def in_parts(self, numbers: np.ndarray) -> Sequence[np.ndarray]:
        memory = self.loaded() if self.memory is None else self.memory
        if len(numbers) <= self.part:
            try:
                return [memory.read(numbers)]
            except IndexError:
                pass  # the test below names the number
        for number in (numbers.min(), numbers.max()):
            if not -self.size <= number < self.size:
                raise self.out_of_range(number)
        return Parts(memory, numbers.copy(), self.part)

    def numbers(self, rows: Any) -> np.ndarray:
        numbers = np.arange(*rows.indices(self.size)) if type(rows) is slice else np.asarray(rows)
        if numbers.ndim > 1 or not numbers.size:
            raise ValueError(f"rows: expected at least one scenario number, in a vector, got {numbers.shape}")
        if numbers.dtype.kind not in "iu":
            hint = "; for a mask, pass numpy.flatnonzero(mask)" if numbers.dtype.kind == "b" else ""
            raise TypeError(f"rows: expected integers, got {numbers.dtype}{hint}")
        return np.ascontiguousarray(numbers, INTEGER)

    def out_of_range(self, number: int) -> IndexError:
        return IndexError(f"rows: expected scenario numbers from 0 to {self.size - 1}, got {number}")

    def loaded(self) -> Memory:
        """All scenarios, for random access. A `Sampler` would draw a whole block for each one."""
        if self.memory is not None:
            return self.memory
        source = self.rows.source
        if isinstance(source, Memory):
            self.memory = source
        elif isinstance(source, MappedFile):
            self.memory = Memory(source.view())
        elif self.rows.nbytes <= HELD_BYTES:
            self.memory = Memory(self.rows.loaded(self.check_time).read())
        else:
            raise ValueError(
                f"{self.method} cannot take a Sampler of {self.rows.nbytes / 2**20:,.0f} MiB (at most "
                f"{HELD_BYTES >> 20}): it reads scenarios in random order. Store them with "
                "numpy.asarray(sampler), or use Auto."
            )
        return self.memory
