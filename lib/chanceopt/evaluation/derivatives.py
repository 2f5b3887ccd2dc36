"""Gradients on one batch of scenarios: from the user's `vjp`, from their `grad`, or by finite differences.

Only the user's own `grad` ever makes an array of shape (b, m, n). Like the functions in `tasks`, each takes
the batch and a check of the time first, and may run in another process.
"""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, ScenarioFunction

NO_WEIGHT = 1e-12  # relative to the largest weight: an entry this light may be undefined, and is left out


def summed_gradient(
    xi: np.ndarray,
    check: Check,
    function: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    members: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of (weights * values[:, members]).sum(), (n,). `members` is ascending."""
    chosen = members if len(members) < function.size else slice(None)
    if function.vjp is not None:
        spread_out = np.zeros((len(xi), function.size))
        spread_out[:, chosen] = weights
        return function.given_product(x, xi, spread_out)
    if function.grad is not None:
        gradients = function.given_gradients(x, xi)
        if len(gradients) < len(xi):  # an expectation's mean gradient, which is no use for unequal weights
            if weights.min() < weights.max():
                raise ValueError(
                    f"{function.grad_name}: with weights, expected a row for each scenario, got their mean"
                )
            return weights.sum() * gradients[0, 0]
        return weighted_sum(weights, gradients[:, chosen])

    def change(y: np.ndarray) -> np.ndarray:
        if y is x:
            return np.zeros(1)
        check()
        return weighted_sum(weights, (function.borrowed_values(y, xi)[:, chosen] - base)[..., None])

    base = function.values(x, xi)[:, chosen]
    return differences.jacobian(change, x)[0]


def weighted_sum(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    total = np.einsum("ij,ijk->k", weights, terms)  # not BLAS, whose sums depend on its threads
    if np.isfinite(total).all():
        return total
    heavy = np.abs(weights) > NO_WEIGHT * np.abs(weights).max()
    return np.einsum("ij,ijk->k", weights, np.where(heavy[..., None] | np.isfinite(terms), terms, 0))


def gradients(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    members: np.ndarray,
) -> np.ndarray:
    """The gradient of one member in each scenario, (b, n)."""
    if g.vjp is not None and (g.size > 1 or g.grad is None):
        found = np.empty((len(xi), len(x)))
        for s, member in enumerate(members.tolist()):
            check()
            found[s] = gradient(xi[s : s + 1], check, g, x, differences, member)
        return found
    entries = np.arange(len(xi)), members
    if g.grad is not None:
        return g.given_gradients(x, xi)[entries]

    def values(y: np.ndarray) -> np.ndarray:
        check()
        return g.borrowed_values(y, xi)[entries]

    return differences.jacobian(values, x)


def gradient(
    xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray, differences: Differences, member: int
) -> np.ndarray:
    """The same in a single scenario, (n,)."""
    if g.vjp is not None:
        weights = np.zeros((1, g.size))
        weights[0, member] = 1
        return g.given_product(x, xi, weights)
    if g.grad is not None:
        return g.given_gradients(x, xi)[0, member]
    return gradients(xi, check, g, x, differences, np.array([member]))[0]
