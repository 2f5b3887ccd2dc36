"""Small congested grids. With one random number, linear programmes give the optimum on the sample.

A line's spread vanishes where the generators' responses cancel on it, and changes its sign beyond.
"""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

from chanceopt import Chance, Cost, Problem, solve

SIZE, FAILURES = 1000, 50


def grid(seed, joint, count=6, lines=5):
    """The problem, a start, and the least cost if the errors must hold between two of their ranks."""
    rng = np.random.default_rng(seed)
    most, prices = rng.uniform(50, 300, count), np.append(rng.uniform(10, 50, count), np.zeros(count))
    flows, load = rng.normal(0, 0.4, (lines, count)), 0.6 * most.sum()
    errors, rating = rng.normal(0, 0.03 * load, SIZE), np.abs(flows @ (0.6 * most)) + 0.05 * load
    by_output = np.vstack([flows, -flows, np.eye(count), -np.eye(count)])
    limit = np.concatenate([rating, rating, most, np.zeros(count)])
    sums = LinearConstraint(np.kron(np.eye(2), np.ones(count)), [load, 1], [load, 1])

    def g(x, xi):
        return by_output @ x[:count] - limit - np.outer(xi, by_output @ x[count:])

    def vjp(x, xi, w):
        return np.append(w.sum(axis=0) @ by_output, -(xi @ w) @ by_output)

    def between(low, high):
        rows = [np.hstack([by_output, -error * by_output]) for error in np.sort(errors)[[low, high]]]
        return linprog(prices, np.vstack(rows), np.tile(limit, 2), sums.A, sums.ub).fun

    chance, cost = Chance(g, FAILURES / SIZE, vjp=vjp, joint=joint), Cost(prices.dot, lambda x: prices)
    problem = Problem(cost, [chance, sums], errors, (0, np.append(most, np.ones(count))))
    return problem, np.append(0.6 * most, most / most.sum()), between


@pytest.mark.parametrize("seed", [*range(12), 67])
@pytest.mark.parametrize(("count", "lines"), [(6, 5), (12, 3)])
def test_individual_limits_reach_the_optimum(seed, count, lines):
    problem, x0, between = grid(seed, False, count, lines)
    result = solve(problem, x0, progress=False)
    assert result.success, result.message
    assert result.objective == pytest.approx(between(FAILURES, -FAILURES - 1), rel=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_joint_limits_reach_the_best_window(seed):
    problem, x0, between = grid(seed, True)
    result = solve(problem, x0, progress=False)
    best = min(between(low, low - FAILURES - 1) for low in range(FAILURES + 1))
    assert result.success, result.message
    assert result.objective == pytest.approx(best, rel=2e-4)
