"""Makes a function of one scenario take a batch. The wrappers can be pickled if the function can."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# The size of their batches: small, so that the time limit is checked often and workers get even shares.
SCENARIOS_PER_CALL = 16


@dataclass(frozen=True)
class Stacked:
    """Lists the answers of an f, a g or a `grad` for the scenarios of a batch."""

    function: Callable

    def __call__(self, x: np.ndarray, xi: np.ndarray) -> list[Any]:
        # np.array copies each answer, since the function may reuse its output buffer.
        return [np.array(self.function(x.copy(), scenario)) for scenario in xi]


@dataclass(frozen=True)
class Summed:
    """Sums the answers of a `vjp` over the scenarios of a batch."""

    function: Callable

    def __call__(self, x: np.ndarray, xi: np.ndarray, weights: np.ndarray) -> Any:
        pairs = zip(xi, weights, strict=True)
        return sum(np.asarray(self.function(x.copy(), scenario, weight)) for scenario, weight in pairs)
