"""Dispatch under uncertain wind. x holds set points p and shares a: a generator makes p - a * error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint, linprog

from benchmarks.models.backoff import Solution, backed_off
from benchmarks.models.pglib import Grid, read_grid
from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Cost, Problem
from chanceopt.arguments import allowed_failures

EPSILON = 0.05
FARMS = 10  # at the buses with the largest loads
WIND_SHARE = 0.1  # of the load
WIND_ERROR = 0.2  # a farm's standard deviation over its forecast
WIND_CORRELATION = 0.3
CONE_TOLERANCE = 1e-5  # megawatts


@dataclass(frozen=True)
class Wind:
    sites: np.ndarray
    net_load: np.ndarray  # by bus, less the forecast
    root: np.ndarray  # of the errors' covariance

    @property
    def spread(self) -> float:
        """The standard deviation of the total error."""
        return float(np.linalg.norm(self.root.sum(axis=0)))


def wind_on(grid: Grid) -> Wind:
    sites, load = np.argsort(-grid.load)[:FARMS], grid.load.copy()
    forecast = WIND_SHARE * load.sum() * load[sites] / load[sites].sum()
    load[sites] -= forecast
    correlations = WIND_CORRELATION + (1 - WIND_CORRELATION) * np.eye(FARMS)
    return Wind(sites, load, WIND_ERROR * forecast[:, None] * np.linalg.cholesky(correlations))


def balance(count: int, load: float) -> LinearConstraint:
    """The set points add up to the load, and the shares to one."""
    return LinearConstraint(np.kron(np.eye(2), np.ones(count)), [load, 1], [load, 1])


def power_flow(
    buses: int,
    size: int,
    seed: int = 0,
    joint: bool = True,
    derivatives: bool = True,
    congested: bool = False,
) -> Case:
    """DC power flow, whose members are the line and generator limits. The reference is a cone programme."""
    grid = read_grid(buses, congested)
    wind, count = wind_on(grid), len(grid.sites)
    lines, farms = grid.shift[:, grid.sites], grid.shift[:, wind.sites]
    drawn, variance = grid.shift @ wind.net_load, wind.spread**2
    by_output = np.vstack([lines, -lines, np.eye(count), -np.eye(count)])
    by_wind = np.vstack([farms, -farms, np.zeros((2 * count, FARMS))])
    limit = np.concatenate([grid.rating + drawn, grid.rating - drawn, grid.most, -grid.least])
    errors = np.random.default_rng(seed + 1).normal(size=(size, FARMS)) @ wind.root.T

    def f(x: np.ndarray) -> float:
        return grid.linear @ x[:count] + grid.quadratic @ (x[:count] ** 2 + variance * x[count:] ** 2)

    def df(x: np.ndarray) -> np.ndarray:
        return np.append(
            grid.linear + 2 * grid.quadratic * x[:count], 2 * variance * grid.quadratic * x[count:]
        )

    def g(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        values = xi @ (by_wind - (by_output @ x[count:])[:, None]).T
        values += by_output @ x[:count] - limit
        return values

    def vjp(x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return np.append(w.sum(axis=0) @ by_output, -(xi.sum(axis=1) @ w) @ by_output)

    chance = Chance(g, EPSILON, vjp=vjp if derivatives else None, joint=joint)

    def reference() -> float:
        at = cone_programme(grid, wind)
        if joint:
            return backed_off(at, chance, errors, len(limit), CONE_TOLERANCE)
        return at(stats.norm.isf(EPSILON))[0]

    load, shares = wind.net_load.sum(), (grid.most - grid.least) / (grid.most - grid.least).sum()
    bounds = np.append(grid.least, np.zeros(count)), np.append(grid.most, np.ones(count))
    problem = Problem(Cost(f, df if derivatives else None), [chance, balance(count, load)], errors, bounds)
    x0 = np.append(grid.least + shares * (load - grid.least.sum()), shares)
    return Case(problem, x0, reference=reference)


def cone_programme(grid: Grid, wind: Wind) -> Callable[[float], Solution]:
    """Gives the solver for a margin of z standard deviations on every limit."""
    import cvxpy as cp

    count, spread = len(grid.sites), wind.spread
    lines, drawn = grid.shift[:, grid.sites], grid.shift @ wind.net_load
    # A line's error has a part along the total error, which the generators can offset, and a part across it.
    errors, total = grid.shift[:, wind.sites] @ wind.root, wind.root.sum(axis=0)
    along = errors @ total / spread**2
    across = np.linalg.norm(errors - np.outer(along, total), axis=1)
    z, p, a = cp.Parameter(nonneg=True), cp.Variable(count), cp.Variable(count, nonneg=True)
    mean, response, deviation = (cp.Variable(len(lines)) for _ in range(3))
    rules = [
        cp.sum(p) == wind.net_load.sum(),
        cp.sum(a) == 1,
        mean == lines @ p,
        response == lines @ a,
        cp.SOC(deviation, cp.vstack([spread * (along - response), across]), axis=0),
        mean + z * deviation <= grid.rating + drawn,
        z * deviation - mean <= grid.rating - drawn,
        p + z * spread * a <= grid.most,
        p - z * spread * a >= grid.least,
    ]
    cone = cp.Problem(cp.Minimize(grid.linear @ p + grid.quadratic @ (p**2 + spread**2 * a**2)), rules)

    def at(margin: float) -> Solution:
        z.value = margin
        cone.solve(solver="CLARABEL", ignore_dpp=True)
        if p.value is None or a.value is None:
            return np.inf, None
        return cone.value, np.append(p.value, a.value)

    return at


def dispatch(count: int, size: int, seed: int = 0) -> Case:
    """The same without a network. With one random number, linear programmes give the sample's optimum."""
    rng = np.random.default_rng(seed)
    most = rng.uniform(50, 300, count)
    prices = np.append(rng.uniform(10, 50, count), rng.uniform(100, 500, count))
    load, eye = 0.6 * most.sum(), np.eye(count)
    errors, sums = rng.normal(0, 0.05 * load, size), balance(count, load)
    by_output, limit = np.vstack([eye, -eye]), np.append(most, np.zeros(count))

    def g(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return by_output @ x[:count] - limit - np.outer(xi, by_output @ x[count:])

    def vjp(x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return np.append(w.sum(axis=0) @ by_output, -(xi @ w) @ by_output)

    def reference() -> float:
        """The scenarios that hold form a window of the sorted errors. Try every window."""
        ordered, allowed = np.sort(errors), allowed_failures(EPSILON, size)
        windows = zip(ordered[: allowed + 1], ordered[-allowed - 1 :], strict=True)
        blocks = (np.block([[eye, -low * eye], [-eye, high * eye]]) for low, high in windows)
        return min(linprog(prices, block, limit, sums.A, sums.ub).fun for block in blocks)

    bounds = 0, np.append(most, np.ones(count))
    problem = Problem(linear_cost(prices), [Chance(g, EPSILON, vjp=vjp), sums], errors, bounds)
    return Case(problem, np.append(0.6 * most, most / most.sum()), reference=reference)
