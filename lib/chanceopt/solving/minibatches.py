"""Reads the scenarios that a method names, in any order."""

from typing import Any

import numpy as np

from chanceopt.evaluation.functions import Check
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.scenarios.mapped import MappedFile
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Memory

PART_BYTES = 2**20  # a larger minibatch is cut into parts, so that a function's temporaries stay in cache
LEAST_PART = 32  # scenarios: fewer would leave a vectorised function idle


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
        self.last_parts: list[np.ndarray] = []

    def read(self, rows: Any) -> list[np.ndarray] | None:
        """These scenarios, in parts. None for all of them in order, which need not fit in memory."""
        if type(rows) is range and rows == range(self.size):
            return None
        numbers = self.numbers(rows)
        if len(numbers) == 1:
            return [self.read_one(numbers.item())]
        if (key := numbers.tobytes()) != self.last_numbers:
            if len(numbers) == self.size and np.array_equal(numbers, np.arange(self.size)):
                return None
            self.check_range(numbers.item(numbers.view(np.uint64).argmax()))  # unsigned, a negative is huge
            self.last_parts = self.in_parts(numbers)
            self.last_numbers = key
        return self.last_parts

    def read_all(self) -> list[np.ndarray]:
        return self.in_parts(np.arange(self.size))

    def read_one(self, number: int) -> np.ndarray:
        self.check_range(number)
        source = self.rows.source if self.memory is None else self.memory
        return source.read(range(number, number + 1))

    def in_parts(self, numbers: np.ndarray) -> list[np.ndarray]:
        self.check_time()
        memory = self.loaded()
        return [
            memory.read(numbers[first : first + self.part]) for first in range(0, len(numbers), self.part)
        ]

    def numbers(self, rows: Any) -> np.ndarray:
        numbers = np.arange(*rows.indices(self.size)) if type(rows) is slice else np.asarray(rows)
        if numbers.ndim > 1 or not numbers.size:
            raise ValueError(f"rows: expected at least one scenario number, in a vector, got {numbers.shape}")
        if numbers.dtype.kind not in "iu":
            hint = "; for a mask, pass numpy.flatnonzero(mask)" if numbers.dtype.kind == "b" else ""
            raise TypeError(f"rows: expected integers, got {numbers.dtype}{hint}")
        return np.ascontiguousarray(numbers, np.int64)  # which also makes a vector of a single number

    def check_range(self, number: int) -> None:
        if not 0 <= number < self.size:
            raise IndexError(f"rows: expected scenario numbers from 0 to {self.size - 1}, got {number}")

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
