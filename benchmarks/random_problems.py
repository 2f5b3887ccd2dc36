"""Random small problems, each also in a disguise: other units, few digits, and no derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from benchmarks.smoothed_slsqp import SmoothQuantile
from chanceopt import Chance, Cost, Problem


@dataclass
class Plain:
    """Well scaled, with all digits. The first `random` members of g have a spread, and the others none."""

    f: Callable
    g: Callable
    xi: np.ndarray
    epsilon: float
    upper: np.ndarray
    linear: list
    start: np.ndarray

    def failure_rate(self, x, slack=0.0):
        return (self.g(x, self.xi).max(axis=1) > slack).mean()


def loads(rng, size, epsilon):
    """Profit within random loads, linear or squared, and at times within a limit that is certain."""
    n, m, power = rng.integers(1, 6), rng.integers(1, 4), rng.integers(1, 3)
    xi = rng.uniform(0.5, 2, (m, n)) * rng.lognormal(0, rng.uniform(0.1, 0.5), (size, m, n))
    prices, bend, certain = rng.uniform(1, 2, n), rng.choice([0, 0.03]), rng.random() < 0.4

    def g(x, xi):
        members = xi @ x**power - 10
        return np.column_stack([members, np.full(len(xi), x[0] - 1)]) if certain else members

    start = rng.choice([0, 0.3, 6]) * rng.uniform(0.5, 1, n)
    return Plain(lambda x: bend * x @ x - prices @ x, g, xi, epsilon, np.full(n, 20.0), [], start)


def demands(rng, size, epsilon):
    """The cheapest stocks that cover correlated demands."""
    n, m = rng.integers(2, 5), rng.integers(1, 5)
    xi = 5 + rng.normal(size=(size, 1)) * rng.uniform(0, 1) + rng.normal(size=(size, m))
    cover, costs = rng.uniform(0.3, 1, (m, n)) ** 2 + np.eye(m, n), rng.uniform(1, 2, n)
    start = np.full(n, rng.choice([0.0, 30.0]))
    return Plain(lambda x: costs @ x, lambda x, xi: xi - cover @ x, xi, epsilon, np.full(n, 99.0), [], start)


def generators(rng, size, epsilon):
    """Dispatch. At the optimum most generators sit at a limit, with no share of the error and no spread."""
    count = rng.integers(2, 5)
    top, costs = rng.uniform(1, 4, count), np.append(rng.uniform(1, 3, count), rng.uniform(0, 0.3, count))
    load = rng.uniform(0.3, 0.7) * top.sum()

    def g(x, xi):
        output = x[:count] - np.outer(xi, x[count:])
        return np.hstack([output - top, -output])

    sums = LinearConstraint(np.kron(np.eye(2), np.ones(count)), [load, 1], [load, 1])
    start, upper = np.append(load * top, top) / top.sum(), np.append(top, np.ones(count))
    return Plain(lambda x: costs @ x, g, rng.normal(0, 0.03 * load, size), epsilon, upper, [sums], start)


def significant(values, digits):
    unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-300)) + 1 - digits)
    return np.round(values / unit) * unit


ROUNDINGS = {
    "none": lambda values: values,
    "4 decimals": lambda values: np.round(values, 4),
    "5 digits": lambda values: significant(values + 10, 5) - 10,
    "single": lambda values: np.float64(np.float32(values + 100)) - 100,
}


def draw(seed):
    """A plain problem, its disguise, and the units of x in that."""
    rng = np.random.default_rng(seed)
    family = (loads, loads, demands, generators)[seed % 4]
    plain = family(rng, rng.choice([400, 2000, 12_000]), rng.choice([0.05, 0.1, 0.2]))
    n, m = len(plain.start), plain.g(plain.start, plain.xi[:1]).shape[1]
    spread = rng.choice([0, 4])
    units, for_g, for_f = (10 ** rng.uniform(-spread, spread, count) for count in (n, m, None))
    round_f, round_g = (ROUNDINGS[rng.choice([*ROUNDINGS, "none", "none"])] for _ in range(2))
    problem = Problem(
        Cost(lambda x: for_f * float(round_f(plain.f(x / units)))),
        [
            Chance(lambda x, xi: for_g * round_g(plain.g(x / units, xi)), plain.epsilon),
            *(LinearConstraint(rule.A / units, rule.lb, rule.ub) for rule in plain.linear),
        ],
        plain.xi,
        bounds=(0, plain.upper * units),
    )
    return plain, problem, units


def by_slsqp(plain, x, epsilon):
    """Where SLSQP goes from x, on a smoothed quantile."""
    quantile = SmoothQuantile(plain.g, None, epsilon, plain.xi)
    constraints = [{"type": "ineq", "fun": lambda x: -quantile.value(x)}, *plain.linear]
    bounds = [(0, upper) for upper in plain.upper]
    return minimize(
        plain.f, x, bounds=bounds, constraints=constraints, method="SLSQP", options={"maxiter": 30}
    ).x
