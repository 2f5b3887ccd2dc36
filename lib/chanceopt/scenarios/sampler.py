"""Scenarios that are drawn again from their seeds whenever they are needed."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, check_callable, check_count, column_names
from chanceopt.scenarios.distributions import as_draw, is_distribution
from chanceopt.scenarios.labels import positions, without_saved_index
from chanceopt.scenarios.named import ScenarioLayout
from chanceopt.scenarios.sources import Blocks

__all__ = ["Sampler"]

# The scenarios in the trial draws, which show their shape and that the same seed gives the same ones.
TRIAL_COUNT = 7


class Sampler(Blocks):
    """Scenarios that are regenerated from seeds, a block at a time, instead of being stored.

    Parameters
    ----------
    draw : callable, distribution, or dict or list of distributions
        ``draw(rng, count)`` returns ``count`` independent scenarios along the first axis. It must take
        all its randomness from the `numpy.random.Generator` that it is given. A frozen distribution of
        `scipy.stats`, univariate or not, will do instead. So will several independent ones: a list gives
        columns, and a dict gives a dict of arrays, which `draw` may return too. The keys of a dict and the
        columns of a table are matched by name.
    size : int
        The number of scenarios.
    seed : int, optional
        Fixes the scenarios. ``numpy.asarray(sampler)`` gives them all at once.
    """

    shuffled = True
    first_block: np.ndarray | None = None  # cached, since every small sample comes from it
    stream = 0  # certify draws from another stream, so that it never sees the scenarios of a solve

    def __init__(
        self, draw: Callable[[np.random.Generator, int], Any] | Any, size: int, seed: int = 0
    ) -> None:
        if is_distribution(draw) or isinstance(draw, Mapping | list | tuple):
            draw = as_draw(draw, "draw")
        check_callable(draw, "draw", "rng, count")
        self.draw = draw
        self.seed = check_count(seed, "seed", least=0)
        self.trial = self.draw_block(0, TRIAL_COUNT).copy()
        second = self.draw_block(0, TRIAL_COUNT)
        if not np.array_equal(self.trial, second, equal_nan=True):
            raise ValueError(
                "draw: expected the same scenarios from the same generator, got different ones; "
                "take all randomness from the argument rng"
            )
        super().__init__((check_count(size, "size"), *self.trial.shape[1:]))

    def draw_block(self, number: int, count: int) -> np.ndarray:
        """`count` scenarios from the generator of block `number`."""
        seed_sequence = np.random.SeedSequence(self.seed, spawn_key=(self.stream, number))
        given = without_saved_index(self.draw(np.random.default_rng(seed_sequence), count))
        if self.layout is None and isinstance(given, Mapping):  # the first draw settles the named blocks
            self.layout = ScenarioLayout(given, "draw")
        if self.layout is not None:
            given = self.layout.matrix(given, "draw")
        batch = as_numbers(given, "draw")
        labels = column_names(given)
        known_shape = getattr(self, "shape", batch.shape)  # the trial draws come before `shape` is set
        expected = (count, *known_shape[1:])
        if batch.shape != expected:
            raise ValueError(f"draw: expected shape {expected} for count = {count}, got {batch.shape}")
        if not self.labels:  # the first draw settles the order of the columns
            self.labels = labels
        elif labels:
            order = positions(labels, self.labels, "draw", "the columns")
            if order is not None:
                return batch[:, order]
        return batch

    def refresh(self) -> None:
        """If `draw` reads a global that has changed, the cached block must not be mixed with new ones."""
        trial = self.draw_block(0, TRIAL_COUNT)
        if not np.array_equal(trial, self.trial, equal_nan=True):
            self.trial = trial.copy()
            self.first_block = None

    def load(self, number: int) -> np.ndarray:
        count = min(self.block, self.size - number * self.block)
        if number > 0:
            return self.draw_block(number, count)
        if self.first_block is None:
            began = time.perf_counter()
            self.first_block = self.draw_block(0, count).copy()
            self.seconds_per_row = (time.perf_counter() - began) / count
        return self.first_block.copy()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached block: a copy, or a worker, draws for itself."""
        return {**vars(self), "first_block": None, "trial": np.empty(0)}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        self.refresh()
        return np.asarray(self.read(range(self.size)), dtype=dtype)

    def __repr__(self) -> str:
        return f"Sampler({getattr(self.draw, '__name__', 'draw')}, size={self.size}, seed={self.seed})"
