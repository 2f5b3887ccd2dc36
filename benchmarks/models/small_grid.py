"""Small congested grids. With one random number, linear programmes give the optimum on the sample.

x holds set points p and shares a: a generator makes p - a * error. A line's spread vanishes where the
generators' responses cancel on it, and changes its sign beyond.
"""

import numpy as np
from scipy.optimize import linprog

from benchmarks.models.power import balance
from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem

SIZE = 1000
FAILURES = 50


def small_grid(count: int, lines: int, joint: bool, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    most = rng.uniform(50, 300, count)
    prices = np.append(rng.uniform(10, 50, count), np.zeros(count))
    flows = rng.normal(0, 0.4, (lines, count))
    load = 0.6 * most.sum()
    errors = rng.normal(0, 0.03 * load, SIZE)
    rating = np.abs(flows @ (0.6 * most)) + 0.05 * load
    by_output = np.vstack([flows, -flows, np.eye(count), -np.eye(count)])
    limit = np.concatenate([rating, rating, most, np.zeros(count)])
    sums = balance(count, load)

    def g(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return by_output @ x[:count] - limit - np.outer(xi, by_output @ x[count:])

    def vjp(x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return np.append(w.sum(axis=0) @ by_output, -(xi @ w) @ by_output)

    def between(low: int, high: int) -> float:
        """The least cost if the errors must hold between two of their ranks."""
        rows = [np.hstack([by_output, -error * by_output]) for error in np.sort(errors)[[low, high]]]
        return linprog(prices, np.vstack(rows), np.tile(limit, 2), sums.A, sums.ub).fun

    def reference() -> float:
        """Joint limits share the failures between the two tails. An individual limit fails in only one."""
        if joint:
            return min(between(low, low - FAILURES - 1) for low in range(FAILURES + 1))
        return between(FAILURES, -FAILURES - 1)

    chance = Chance(g, FAILURES / SIZE, vjp=vjp, joint=joint)
    problem = Problem(linear_cost(prices), [chance, sums], errors, (0, np.append(most, np.ones(count))))
    return Case(problem, np.append(0.6 * most, most / most.sum()), reference=reference)
