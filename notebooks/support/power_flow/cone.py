"""The second-order cone programme, which is exact for individual limits if the errors are normal."""

import cvxpy as cp
import numpy as np
from scipy import stats

from chanceopt import Problem
from support.power_flow.grid import Grid
from support.power_flow.wind import Wind

LARGEST_Z, HALVINGS = 8.0, 10  # the bisection finds z to within 0.01
MARGIN = 1e-4  # in MW, so that a limit that is met with no spread does not fail by the solver's tolerance


def design(grid: Grid, wind: Wind, z: float) -> np.ndarray | None:
    """Set points and shares that keep each limit z standard deviations away, or None if none are found."""
    points, shares = (cp.Variable(len(grid.capacity), nonneg=True) for _ in range(2))
    response = cp.outer(grid.by_output @ shares, wind.mixing.sum(axis=1))
    deviations = cp.norm(grid.by_wind @ wind.mixing.T - response, axis=1)
    cost = grid.quadratic @ (points**2 + wind.total_variance * shares**2) + grid.linear @ points
    rules = [
        cp.sum(points) == grid.demand,
        cp.sum(shares) == 1,
        grid.by_output @ points + z * deviations <= grid.room - MARGIN,
    ]
    programme = cp.Problem(cp.Minimize(cost), rules)
    try:
        programme.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if programme.status != cp.OPTIMAL:
        return None
    return np.append(np.asarray(points.value), np.asarray(shares.value))


def individual(grid: Grid, wind: Wind, epsilon: float) -> np.ndarray | None:
    """Beyond an epsilon of one half, z would be negative and the programme not convex, so it stays at 0."""
    return design(grid, wind, max(stats.norm.isf(epsilon), 0))


def tuned(grid: Grid, wind: Wind, problem: Problem) -> np.ndarray | None:
    """The design of the smallest z, found by bisection, that meets the problem's risk on its scenarios."""
    low, high, best = 0.0, LARGEST_Z, None
    for _ in range(HALVINGS):
        z = (low + high) / 2
        x = design(grid, wind, z)
        if x is None:
            high = z
        elif problem.evaluate(x).failure_rates[0] <= problem.constraints[0].epsilon:
            high, best = z, x
        else:
            low = z
    return best
