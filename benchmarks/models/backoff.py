"""The usual way to meet a joint constraint under a normal distribution: back every member off its limit."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from chanceopt import Chance

BISECTIONS = 8
PARTS = 20  # the sample is checked in so many parts, which stay in the cache

Solution = tuple[float, np.ndarray | None]  # the objective, and the design if there is one


def backed_off(
    at: Callable[[float], Solution], chance: Chance, xi: np.ndarray, members: int, slack: float
) -> float:
    """Keep every member z standard deviations from its limit, and bisect on z until the sample holds.

    `at(z)` solves for one z. A member fails only beyond `slack`, the tolerance of that solver.
    """

    def holds(x: np.ndarray) -> bool:
        failed = [chance.g(x, part).max(axis=1) > slack for part in np.array_split(xi, PARTS)]
        return np.concatenate(failed).mean() <= chance.epsilon

    low, high, best = stats.norm.isf(chance.epsilon), stats.norm.isf(chance.epsilon / members), np.inf
    for _ in range(BISECTIONS):
        z = (low + high) / 2
        objective, x = at(z)
        if x is not None and not holds(x):
            low = z
        else:
            high, best = z, min(best, objective)
    return best
