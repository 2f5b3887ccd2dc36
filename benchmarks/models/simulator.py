"""A problem whose g is all of the time, as that of a simulator is."""

from functools import partial

import numpy as np

from benchmarks.problems import Case
from chanceopt import Chance, Problem

VARIABLES = 5
WORK = 1500  # additions in Python for each scenario, which take about 0.1 ms


def overload(work: int, x: np.ndarray, scenario: np.ndarray) -> float:
    return scenario @ x - 10 + 0 * sum(i * 1e-12 for i in range(work))


def lost_revenue(x: np.ndarray) -> float:
    return -x @ np.linspace(1, 1.3, len(x))


def simulator(work: int, size: int, seed: int = 0) -> Case:
    """g takes one scenario at a time, and has no gradient."""
    scenarios = np.random.default_rng(seed).normal(1, 0.2, (size, VARIABLES))
    fits = Chance(partial(overload, work), 0.05, vectorized=False)
    return Case(Problem(lost_revenue, [fits], scenarios, (0, 20)), np.ones(VARIABLES))
