"""Gradients on one batch of scenarios: from the user's `vjp`, from their `grad`, or by finite differences.

A batch has b scenarios, a function m members, and x has n variables. Only the user's own `grad` ever makes an
array of shape (b, m, n). Like the functions in `tasks`, each takes the batch and the check of the time limit
first, and may run in another process.
"""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, ScenarioFunction, is_usable

# A term that is not finite is left out of a weighted sum if |weight| <= NEGLIGIBLE_WEIGHT * max |weights|.
NEGLIGIBLE_WEIGHT = 1e-12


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
    columns = members if len(members) < function.size else slice(None)

    if function.vjp is not None:
        all_weights = np.zeros((len(xi), function.size))
        all_weights[:, columns] = weights
        total = function.given_vjp(x, xi, all_weights)
        if is_usable(total, function):
            return total
    elif function.grad is not None:
        given = function.given_gradients(x, xi)
        if len(given) >= len(xi):
            return weighted_sum(weights, given[:, columns])
        # An expectation's `grad` may return the mean over the batch, which serves for equal weights only.
        if weights.min() < weights.max():
            raise ValueError(
                f"{function.grad_name}: with weights, expected a row for each scenario, got their mean"
            )
        return weights.sum() * given[0, 0]

    values_at_x = function.values(x, xi)[:, columns]

    def weighted_change(y: np.ndarray) -> np.ndarray:
        if y is x:
            return np.zeros(1)
        check()
        changes = function.borrowed_values(y, xi)[:, columns] - values_at_x
        return weighted_sum(weights, changes[..., None])

    return differences.jacobian(weighted_change, x)[0]


def weighted_sum(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The sum of weights[i, j] * terms[i, j, :] over i and j."""
    total = np.einsum("ij,ijk->k", weights, terms)  # not BLAS, whose rounding depends on its threads
    if np.isfinite(total).all():
        return total
    significant = np.abs(weights) > NEGLIGIBLE_WEIGHT * np.abs(weights).max()
    included = significant[..., None] | np.isfinite(terms)
    return np.einsum("ij,ijk->k", weights, np.where(included, terms, 0))


def gradients(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    members: np.ndarray,
) -> np.ndarray:
    """The gradient of member members[s] in each scenario s, (b, n)."""
    entries = (np.arange(len(xi)), members)
    if g.vjp is not None and (g.size > 1 or g.grad is None):
        weights = np.zeros((len(xi), g.size))
        weights[entries] = 1
        by_scenario = row_vjps(xi, check, g, x, weights)
        if is_usable(by_scenario, g):
            return by_scenario
    elif g.grad is not None:
        return g.given_gradients(x, xi)[entries]
    return by_differences(xi, check, g, x, differences, *entries)


def by_differences(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    scenarios: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    """The gradient of member members[i] in scenario scenarios[i], for each i."""

    def values(y: np.ndarray) -> np.ndarray:
        check()
        return g.borrowed_values(y, xi)[scenarios, members]

    return differences.jacobian(values, x)


def row_vjps(
    xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The gradient of weights[s] @ values[s] in each scenario s, (b, n), for a g that has a vjp."""
    if g.row_vjp is not None:
        return g.given_row_vjp(x, xi, weights)
    result = np.empty((len(xi), len(x)))
    for s in range(len(xi)):
        check()
        result[s] = g.given_vjp(x, xi[s : s + 1], weights[s])
    return result


def gradient(
    xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray, differences: Differences, member: int
) -> np.ndarray:
    """The gradient of one member on a batch of a single scenario, (n,)."""
    if g.vjp is not None:
        weights = np.zeros((1, g.size))
        weights[0, member] = 1
        found = g.given_vjp(x, xi, weights)
        if is_usable(found, g):
            return found
    if g.grad is not None:
        return g.given_gradients(x, xi)[0, member]
    return gradients(xi, check, g, x, differences, np.array([member]))[0]
