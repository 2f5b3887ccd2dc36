"""Small linear problems, and their exact optima by a mixed-integer solve."""

import numpy as np
from scipy.optimize import LinearConstraint, milp

from chanceopt import Chance, Cost, Problem
from chanceopt.arguments import allowed_failures


def linear(
    c: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    epsilon: float,
    upper: float,
    equality: np.ndarray | None = None,
) -> tuple[Problem, float]:
    """Minimise c x, 0 <= x <= upper, with a[s] x <= b[s] in most scenarios s. Gives it, and its optimum."""
    size, m, n = a.shape
    scenarios = np.concatenate([a, b[:, :, None]], axis=2)
    chance = Chance(lambda x, xi: xi[:, :, :-1] @ x - xi[:, :, -1], epsilon, lambda x, xi: xi[:, :, :-1])
    if m == 1:
        scenarios = scenarios[:, 0]
        chance = Chance(lambda x, xi: xi[:, :-1] @ x - xi[:, -1], epsilon, lambda x, xi: xi[:, :-1])
    big = np.maximum(np.maximum(a, 0).sum(axis=2) * upper - b, 0).ravel()
    others = []
    rows = [
        LinearConstraint(
            np.hstack([a.reshape(-1, n), -big[:, None] * np.eye(size).repeat(m, 0)]), ub=b.ravel()
        ),
        LinearConstraint(np.r_[np.zeros(n), np.ones(size)], ub=allowed_failures(epsilon, size)),
    ]
    if equality is not None:
        others.append(LinearConstraint(equality, 1, 1))
        rows.append(LinearConstraint(np.r_[equality, np.zeros(size)], 1, 1))
    exact = milp(
        np.r_[c, np.zeros(size)],
        constraints=rows,
        integrality=np.r_[np.zeros(n), np.ones(size)],
        bounds=(0, np.r_[np.full(n, upper), np.ones(size)]),
        options={"mip_rel_gap": 1e-6},
    )
    return Problem(Cost(lambda x: c @ x, lambda x: c), [chance, *others], scenarios, (0, upper)), exact.fun


def portfolio(rng: np.random.Generator, size: int) -> tuple[Problem, float]:
    returns = rng.normal(np.linspace(1.05, 1.3, 5), np.linspace(0.05, 0.3, 5), (size, 1, 5))
    a = np.concatenate([-returns, np.ones((size, 1, 1))], axis=2)
    return linear(np.r_[np.zeros(5), -1], a, np.zeros((size, 1)), 0.1, 2, np.r_[np.ones(5), 0])


def knapsacks(rng: np.random.Generator, size: int) -> tuple[Problem, float]:
    weights = rng.uniform(1, 3, (3, 6)) * rng.lognormal(0, 0.3, (size, 3, 6))
    return linear(-rng.uniform(1, 2, 6), weights, np.full((size, 3), 6.0), 0.1, 1)


def covering(rng: np.random.Generator, size: int) -> tuple[Problem, float]:
    a = np.broadcast_to(-(rng.uniform(0, 1, (6, 4)) ** 2), (size, 6, 4))
    return linear(rng.uniform(1, 2, 4), a, -rng.lognormal(0, 0.4, (size, 6)), 0.1, 40)


def transport(rng: np.random.Generator, size: int) -> tuple[Problem, float]:
    a = np.broadcast_to(-np.kron(np.eye(6), np.ones(2)), (size, 6, 12))
    return linear(rng.uniform(1, 5, 12), a, -rng.poisson(rng.uniform(5, 20, 6), (size, 6)) * 1.0, 0.1, 50)


def blending(rng: np.random.Generator, size: int) -> tuple[Problem, float]:
    a = -np.stack([rng.uniform([1, 1 / 3], [4, 1], (size, 2)), np.ones((size, 2))], axis=2)
    return linear(np.ones(2), a, np.tile([-7.0, -4.0], (size, 1)), 0.1, 10)


FAMILIES = [portfolio, knapsacks, covering, transport, blending]
