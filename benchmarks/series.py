"""A problem on a stationary time series, whose true failure rate is known.

Three products share a capacity, and each needs a random amount of it in every period.
"""

from functools import partial

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem

CAPACITY = 10
PRICE = np.array([1, 1.25, 1.6])
MEAN = np.array([1, 1.1, 1.3])
DEVIATION = np.array([0.1, 0.25, 0.4])
# The logarithm of the volatility is an AR(1) series with this correlation,
VOLATILITY_CORRELATION = 0.98
# and the true rate is its mean over this number of nodes of a Gauss-Hermite rule.
NODES = 60


def autoregressive(rng: np.random.Generator, correlation: float, shape: tuple[int, ...]) -> np.ndarray:
    """AR(1) series along the first axis, of which every value is standard normal."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)


def excess(x: np.ndarray, needs: np.ndarray) -> np.ndarray:
    return needs @ x - CAPACITY


def capacity(correlation: float, log_volatility_deviation: float, size: int, seed: int) -> Case:
    """The needs are AR(1) series, whose deviations from the mean are scaled by a common volatility."""
    rng = np.random.default_rng(seed)
    noise = autoregressive(rng, correlation, (size, len(MEAN)))
    volatility = np.exp(log_volatility_deviation * autoregressive(rng, VOLATILITY_CORRELATION, (size, 1)))
    needs = MEAN + DEVIATION * volatility * noise

    def failure_rate(x: np.ndarray) -> float:
        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
        deviations = np.linalg.norm(DEVIATION * x) * np.exp(log_volatility_deviation * nodes)
        return float(np.average(stats.norm.sf(CAPACITY, MEAN @ x, deviations), weights=weights))

    fits = Chance(excess, 0.05, lambda x, needs: needs)
    problem = Problem(linear_cost(-PRICE), [fits], needs, bounds=(0, None))
    return Case(problem, np.ones(len(MEAN)), true_failure_rate=failure_rate)


CASES = {
    "AR(1), correlation 0.8": partial(capacity, 0.8, 0),
    "AR(1), correlation 0.95": partial(capacity, 0.95, 0),
    "AR(1), correlation 0.99": partial(capacity, 0.99, 0),
    "AR(1), correlation 0.999": partial(capacity, 0.999, 0),
    "clustered volatility": partial(capacity, 0, 0.6),
}
