"""Scenarios that are drawn again from their seeds whenever they are needed."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, check_callable, check_count, column_names
from chanceopt.scenarios.distributions import FromDistribution, is_distribution
from chanceopt.scenarios.labels import positions
from chanceopt.scenarios.sources import Blocks

__all__ = ["Sampler"]


class Sampler(Blocks):
    """Scenarios that are regenerated from seeds, a block at a time, instead of being stored.

    Parameters
    ----------
    draw : callable or distribution
        ``draw(rng, count)`` returns ``count`` independent scenarios along the first axis. It must take
        all its randomness from the `numpy.random.Generator` that it is given. A frozen distribution of
        `scipy.stats`, univariate or not, will do instead. The columns of a table are matched by name.
    size : int
        The number of scenarios.
    seed : int, optional
        Fixes the scenarios. ``numpy.asarray(sampler)`` gives them all at once.
    """

    shuffled = True
    first: np.ndarray | None = None
    stream = 0  # certify draws from another, so that it never sees the scenarios of a solve

    def __init__(
        self, draw: Callable[[np.random.Generator, int], Any] | Any, size: int, seed: int = 0
    ) -> None:
        draw = FromDistribution(draw) if is_distribution(draw) else draw
        check_callable(draw, "draw", "rng, count")
        self.draw, self.seed = draw, check_count(seed, "seed", least=0)
        first, second = (self.drawn(0, 7) for _ in range(2))
        if not np.array_equal(first, second, equal_nan=True):
            raise ValueError(
                "draw: expected the same scenarios from the same generator, got different ones; "
                "take all randomness from the argument rng"
            )
        super().__init__((check_count(size, "size"), *first.shape[1:]))

    def drawn(self, number: int, count: int) -> np.ndarray:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.stream, number)))
        given = self.draw(rng, count)
        batch, labels = as_numbers(given, "draw"), column_names(given)
        expected = (count, *getattr(self, "shape", batch.shape)[1:])
        if batch.shape != expected:
            raise ValueError(f"draw: expected shape {expected} for count = {count}, got {batch.shape}")
        self.labels = self.labels or labels  # the first draw settles their order
        order = labels and self.labels and positions(labels, self.labels, "draw", "the columns")
        return batch[:, order] if order else batch

    def load(self, number: int) -> np.ndarray:
        count = min(self.block, self.size - number * self.block)
        if number > 0:
            return self.drawn(number, count)
        if self.first is None:  # every small sample comes from this block, so it is drawn only once
            began, self.first = time.perf_counter(), self.drawn(0, count).copy()
            self.seconds_per_row = (time.perf_counter() - began) / count
        return self.first.copy()

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker, draws for itself."""
        return {**vars(self), "first": None}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(range(self.size)), dtype=dtype)

    def __repr__(self) -> str:
        return f"Sampler({getattr(self.draw, '__name__', 'draw')}, size={self.size}, seed={self.seed})"
