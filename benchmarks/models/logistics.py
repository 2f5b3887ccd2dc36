"""Supply that must cover a random demand."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem
from chanceopt.arguments import allowed_failures

EPSILON = 0.05
HOURS = 168
MILP_OPTIONS = {"mip_rel_gap": 1e-5}


def correlated_demands(rng: np.random.Generator, mean: np.ndarray, size: int) -> np.ndarray:
    """Normal, with a standard deviation of a tenth of the mean and correlations of a half."""
    noise = 0.5**0.5 * (rng.normal(size=(size, 1)) + rng.normal(size=(size, len(mean))))
    return mean * (1 + 0.1 * noise)


def transport(suppliers: int, customers: int, size: int, seed: int = 0) -> Case:
    """Ship enough to meet every customer's demand at once. The reference is an exact mixed-integer solve."""
    rng = np.random.default_rng(seed)
    prices, mean = rng.uniform(10, 100, suppliers * customers), rng.uniform(50, 150, customers)
    stock = rng.uniform(0.5, 1.5, suppliers)
    demands = correlated_demands(rng, mean, size)
    into = sparse.kron(np.ones((1, suppliers)), sparse.eye(customers), "csr")
    out = sparse.kron(sparse.eye(suppliers), np.ones((1, customers)), "csr")
    supply, back = LinearConstraint(out, ub=1.6 * mean.sum() * stock / stock.sum()), -into.T
    chance = Chance(lambda x, xi: xi - into @ x, EPSILON, vjp=lambda x, xi, w: back @ w.sum(axis=0))
    problem = Problem(linear_cost(prices), [chance, supply], demands, bounds=(0, None))
    return Case(
        problem, np.zeros(len(prices)), reference=lambda: strong_milp(prices, into, demands, [supply])
    )


def call_centre(size: int, seed: int = 0) -> Case:
    """Whole numbers of 4-hour and 8-hour shifts must answer the calls in all 24 half hours of a day."""
    rng, t = np.random.default_rng(seed), np.arange(24)
    calls = 1.0 * rng.poisson((8 + 12 * np.sin(np.pi * (t + 0.5) / 24)) * rng.gamma(50, 1 / 50, (size, 1)))
    shifts = [(start <= t) & (t < start + length) for length in (8, 16) for start in range(25 - length)]
    cover = np.array(shifts, dtype=float).T
    prices = cover.sum(axis=0) + 2
    chance = Chance(lambda x, xi: xi - cover @ x, EPSILON, vjp=lambda x, xi, w: -w.sum(axis=0) @ cover)
    problem = Problem(linear_cost(prices), [chance], calls, bounds=(0, 100), integrality=1)
    reference = partial(strong_milp, prices, sparse.csr_matrix(cover), calls, whole=True)
    return Case(problem, np.zeros(len(prices)), reference=reference)


def strong_milp(
    prices: np.ndarray,
    cover: sparse.spmatrix,
    need: np.ndarray,
    others: Sequence[LinearConstraint] = (),
    whole: bool = False,
) -> float:
    """The least cost with P(cover @ x >= need) >= 1 - epsilon, after Luedtke, Ahmed and Nemhauser (2010).

    After x come the steps by which each member stays below its largest needs, and a binary for each scenario.
    """
    (size, members), allowed = need.shape, allowed_failures(EPSILON, len(need))
    order = np.argsort(-need, axis=0)[: allowed + 1].T
    largest, steps = np.take_along_axis(need.T, order, axis=1), np.arange(members * allowed)
    heights = sparse.csr_matrix((-np.diff(largest).ravel(), (steps // allowed, steps)))
    in_order = sparse.kron(
        sparse.eye(members), sparse.eye(allowed - 1, allowed) - sparse.eye(allowed - 1, allowed, 1)
    )
    failing = sparse.csr_matrix(
        (np.ones(len(steps)), (steps, order[:, :allowed].ravel())), (len(steps), size)
    )
    rows = sparse.bmat(
        [
            [cover, heights, None],
            [None, in_order, None],
            [None, -sparse.eye(len(steps)), failing],
            [None, None, sparse.csr_matrix(-np.ones((1, size)))],
        ]
    )
    least = np.concatenate([largest[:, 0], np.zeros(in_order.shape[0] + len(steps)), [-allowed]])
    added = len(steps) + size
    padded = [
        LinearConstraint(sparse.hstack([rule.A, sparse.csr_matrix((len(rule.ub), added))]), rule.lb, rule.ub)
        for rule in others
    ]
    return milp(
        np.pad(prices, (0, added)),
        constraints=[LinearConstraint(rows, least), *padded],
        integrality=np.repeat([whole, False, True], [len(prices), len(steps), size]),
        bounds=(0, np.append(np.full(len(prices), np.inf), np.ones(added))),
        options=dict(MILP_OPTIONS),
    ).fun


def week(size: int, seed: int = 0) -> Case:
    """A capacity for each hour of a week, each with a `Chance` of its own. The reference sorts each hour."""
    rng = np.random.default_rng(seed)
    prices, mean = rng.uniform(10, 100, HOURS), 100 - 30 * np.cos(2 * np.pi * np.arange(HOURS) / 24)
    demands = correlated_demands(rng, mean, size)

    def covered(hour: int) -> Chance:
        slope = -1.0 * (np.arange(HOURS) == hour)
        return Chance(lambda x, xi: xi[:, hour] - x[hour], EPSILON, vjp=lambda x, xi, w: w.sum() * slope)

    def reference() -> float:
        rank = size - allowed_failures(EPSILON, size) - 1
        return prices @ np.partition(demands, rank, axis=0)[rank]

    problem = Problem(linear_cost(prices), [covered(hour) for hour in range(HOURS)], demands, (0, None))
    return Case(problem, mean, reference=reference)
