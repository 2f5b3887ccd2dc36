"""Functions that take one scenario, made to take a batch. They can be pickled if the function can."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

SCENARIOS_PER_CALL = 16  # so that the time limit is looked at often, and workers get small tasks


@dataclass(frozen=True)
class Stacked:
    """For an f, a g or a `grad`."""

    function: Callable

    def __call__(self, x: np.ndarray, xi: np.ndarray) -> list[Any]:
        return [np.array(self.function(x.copy(), scenario)) for scenario in xi]  # it may reuse its buffer


@dataclass(frozen=True)
class Summed:
    """For a `vjp`."""

    function: Callable

    def __call__(self, x: np.ndarray, xi: np.ndarray, weights: np.ndarray) -> Any:
        return sum(np.asarray(self.function(x.copy(), *pair)) for pair in zip(xi, weights, strict=True))
