"""Problems with a conditional value at risk, and the linear programme that gives their optima."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from benchmarks import problems
from benchmarks.problems import Case
from chanceopt import CVaR, Problem

# The matrix A of the losses A x, the level, and the limit on their CVaR. Without a limit, it is a cost.
Term = tuple[np.ndarray, float, float | None]


def linear_programme(
    cost: np.ndarray,
    terms: Sequence[Term],
    bounds: tuple[float, float],
    linear: Sequence[LinearConstraint] = (),
    integrality: Any = 0,
) -> float:
    """The optimum by Rockafellar and Uryasev (2000). Each term has variables t and u >= max(A x - t, 0)."""
    n = len(cost)
    size = len(terms[0][0])
    extra = len(terms) * (1 + size)
    full_cost = np.pad(cost, (0, extra)).astype(float)
    lower = np.append(np.full(n, bounds[0]), np.zeros(extra))
    upper = np.append(np.full(n, bounds[1]), np.full(extra, np.inf))
    rows = [LinearConstraint(np.pad(each.A, ((0, 0), (0, extra))), each.lb, each.ub) for each in linear]
    t_and_u = sparse.hstack([np.ones((size, 1)), sparse.eye(size)])
    for j, (losses, level, limit) in enumerate(terms):
        own = np.eye(1, len(terms), j)
        lower[n + j * (1 + size)] = -np.inf
        rows.append(LinearConstraint(sparse.hstack([losses, -sparse.kron(own, t_and_u)]), ub=0))
        coefficients = np.append(1, np.full(size, 1 / ((1 - level) * size)))
        cvar = np.append(np.zeros(n), np.kron(own, coefficients))
        if limit is None:
            full_cost += cvar
        else:
            rows.append(LinearConstraint(cvar, ub=limit))
    is_integer = np.pad(np.broadcast_to(integrality, n), (0, extra))
    options = {"mip_rel_gap": 0}
    return milp(
        full_cost, integrality=is_integer, bounds=(lower, upper), constraints=rows, options=options
    ).fun


def loss(weights: np.ndarray, returns: np.ndarray) -> np.ndarray:
    return returns @ -weights


def loss_gradients(weights: np.ndarray, returns: np.ndarray) -> np.ndarray:
    return -returns


def loss_product(weights: np.ndarray, returns: np.ndarray, w: np.ndarray) -> np.ndarray:
    return -(w @ returns)


def in_simplex(weights: np.ndarray) -> np.ndarray:
    """A peer may miss the bounds and the budget by its tolerance."""
    held = np.maximum(weights, 0)
    return held / held.sum()


def portfolio(assets: int, size: int, seed: int = 0, level: float = 0.95) -> Case:
    """The weights in the simplex with the least CVaR, for the returns of `problems.portfolio`."""
    returns = problems.portfolio(assets, size, seed).problem.scenarios
    budget = LinearConstraint(np.ones(assets), 1, 1)
    problem = Problem(CVaR(loss, level, loss_gradients, vjp=loss_product), [budget], returns, bounds=(0, 1))

    def reference() -> float:
        return linear_programme(np.zeros(assets), [(-returns, level, None)], (0, 1), [budget])

    return Case(problem, np.full(assets, 1 / assets), levelled=in_simplex, reference=reference)


def overload(resource: int, x: np.ndarray, needs: np.ndarray) -> np.ndarray:
    return needs[:, resource] @ x - 10


def overload_gradients(resource: int, x: np.ndarray, needs: np.ndarray) -> np.ndarray:
    return needs[:, resource]


def packing(items: int, size: int, seed: int = 0) -> Case:
    """The most revenue from two resources with heavy-tailed needs. Each has a CVaR of at most 10."""
    rng = np.random.default_rng(seed)
    needs = 1 + 0.3 * rng.standard_t(4, (size, 2, items))
    cost = -rng.uniform(1, 1.3, items)
    levels = (0.9, 0.99)
    limits = [
        CVaR(partial(overload, j), level, partial(overload_gradients, j)) for j, level in enumerate(levels)
    ]
    problem = Problem(problems.linear_cost(cost), limits, needs, bounds=(0, 10))
    terms = [(needs[:, j], level, 10.0) for j, level in enumerate(levels)]
    return Case(problem, np.zeros(items), reference=partial(linear_programme, cost, terms, (0, 10)))
