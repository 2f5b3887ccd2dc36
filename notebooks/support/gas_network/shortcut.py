"""The gas problem with its pressure drops worked out once. SGD takes the same steps on it, at less cost.

The drops do not depend on the design, so g_i is a scenario's need at node i, less x_i squared. The paper's
method looks only at the largest g_i.
"""

import numpy as np
from numba import njit

from chanceopt import Chance, Cost, Problem


def needs_of(problem: Problem) -> np.ndarray:
    """For each scenario and node, the least squared upper bound that serves it."""
    demands = np.asarray(problem.scenarios)
    return problem.constraints[0].g(np.zeros(demands.shape[1]), demands)


def problem(needs: np.ndarray, objective: Cost, epsilon: float, lower: np.ndarray) -> Problem:
    supply = Chance(largest_shortfalls, epsilon, grad=their_gradients)
    return Problem(objective, [supply], needs, bounds=(lower, np.inf))


@njit(cache=True, nogil=True)
def largest_shortfalls(x: np.ndarray, needs: np.ndarray) -> np.ndarray:
    largest = np.empty(len(needs))
    for s in range(len(needs)):
        shortfall = -np.inf
        for i in range(len(x)):
            shortfall = max(shortfall, needs[s, i] - x[i] * x[i])
        largest[s] = shortfall
    return largest


@njit(cache=True, nogil=True)
def their_gradients(x: np.ndarray, needs: np.ndarray) -> np.ndarray:
    gradients = np.zeros(needs.shape)
    for s in range(len(needs)):
        node = np.argmax(needs[s] - x * x)
        gradients[s, node] = -2 * x[node]
    return gradients
