"""What is computed on one batch of scenarios. Each task may run in another process, and returns little."""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, ScenarioFunction


def worst_of(values: np.ndarray, units: np.ndarray | None) -> np.ndarray:
    """The largest member in each scenario, each in its own unit. NaN wins."""
    if values.shape[1] == 1:
        return values[:, 0] if units is None else values[:, 0] / units[0]
    columns = values.T.copy()  # NumPy reduces far quicker across rows than along short ones
    if units is not None:
        columns /= units[:, None]
    return columns.max(axis=0)


def values(xi: np.ndarray, check: Check, function: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    return function.values(x, xi)


def worst(
    xi: np.ndarray, check: Check, function: ScenarioFunction, x: np.ndarray, units: np.ndarray | None
) -> np.ndarray:
    return worst_of(function.values(x, xi), units)


def gradients(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    members: np.ndarray,
) -> np.ndarray:
    return g.gradients(x, xi, differences, check)[np.arange(len(xi)), members]


def summed_gradient(
    xi: np.ndarray,
    check: Check,
    function: ScenarioFunction,
    x: np.ndarray,
    differences: Differences,
    weights: np.ndarray,
) -> np.ndarray:
    rows = function.gradients(x, xi, differences, check)
    if len(rows) < len(xi):  # the mean of an objective's gradient; its weights are all equal
        return weights.sum() * rows[0, 0]
    total = np.einsum("ij,ijk->k", weights, rows)  # not BLAS, whose sums depend on its threads
    if np.isfinite(total).all():
        return total
    return np.einsum(
        "ij,ijk->k",
        weights,
        np.where(np.isfinite(rows) | (weights > 1e-12 * weights.max())[..., None], rows, 0),
    )


def tally(
    xi: np.ndarray,
    check: Check,
    function: ScenarioFunction,
    x: np.ndarray,
    units: np.ndarray | None,
    shown: slice,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The worst member in each scenario, the failures of each member, and some values to plot."""
    found = function.values(x, xi)
    largest = worst_of(found, units)
    failing = ~(largest <= 0)
    members = (
        (~(found[failing] <= 0)).sum(axis=0) if function.size > 1 else np.array([np.count_nonzero(failing)])
    )
    return largest, members, found[shown].max(axis=1)
