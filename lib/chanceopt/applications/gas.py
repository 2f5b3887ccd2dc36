"""Pressure bounds for a tree of gas pipes under random demand (Adam and Branda 2018, Section 5.3).

A pipe with coefficient phi and flow q lowers the squared pressure by ``phi * q * |q|``. With h_i the
sum of these drops from the root to node i, upper bounds x serve a row of demands exactly when

    g_i = max_j (lower_j**2 + h_j) - h_i - x_i**2 <= 0    for every node i, the root included,

which is system (26) of the paper. Problem (27) minimises the sum of x.
"""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from chanceopt import Chance, Cost, Problem
from chanceopt.applications._gas_network import Network, list_names
from chanceopt.arguments import check_count
from chanceopt.compiling import kernel

__all__ = ["STAND_IN", "Network", "problem", "stand_in_demands", "start"]

# Scenarios evaluated together: enough to fill the vector units, few enough to stay in cache.
_BLOCK = 128

#: An invented network with the paper's 1 entry and 11 exits. The paper's own was never published.
STAND_IN = Network(
    [
        (0, 1, 0.3),
        (1, 2, 0.5),
        (1, 3, 0.8),
        (1, 4, 4.0),
        (2, 5, 2.0),
        (2, 6, 3.0),
        (3, 7, 5.0),
        (3, 8, 2.5),
        (5, 9, 6.0),
        (5, 10, 4.0),
        (8, 11, 7.0),
    ],
    root=0,
)
# The invented mean demand at each node of STAND_IN.
_MEAN_DEMAND = np.array([0.0, 30, 25, 35, 50, 20, 45, 40, 25, 35, 40, 30])


def stand_in_demands(size: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Draw `size` rows of invented demands for `STAND_IN`.

    Each exit's demand is normal with a standard deviation of 20% of its mean, clipped at zero. A
    shared factor, the weather, gives any two exits a correlation of 0.3.
    """
    size = check_count(size, "size")
    normal = np.random.default_rng(seed).standard_normal((size, len(_MEAN_DEMAND)))
    # The root draws nothing, so its column is free to serve as the weather.
    weather = normal[:, :1]
    correlated = math.sqrt(0.3) * weather + math.sqrt(0.7) * normal
    return _MEAN_DEMAND * np.maximum(1 + 0.2 * correlated, 0)


def problem(network: Network, demands: Any, epsilon: float = 0.15, lower: Any = 1.0) -> Problem:
    """Problem (27): the smallest sum of upper pressure bounds that fails a share epsilon of the demands.

    Parameters
    ----------
    network : Network
    demands : array_like of shape (S, n), or DataFrame or dict with a column for each named node
        A scenario in each row. A negative demand feeds gas in. Nodes without a column draw nothing.
        What the root draws passes through no pipe and changes nothing.
    epsilon : float
        The share of scenarios that may fail.
    lower : float, array_like of shape (n,), or dict or Series by node
        Lower pressure bounds. Nodes that a dict or Series leaves out get 1, as in the paper.

    Returns
    -------
    Problem
        Its variables, and the members of its joint constraint, follow ``network.nodes``.
    """
    n = len(network.nodes)
    demands = _by_node(network.nodes, demands, "demands", default=0.0)
    lower = _by_node(network.nodes, lower, "lower", default=1.0)
    if demands.ndim != 2 or demands.shape[1] != n:
        raise ValueError(f"demands: expected shape (S, {n}), a column for each node, got {demands.shape}")
    lower = _checked_lower_bounds(network.nodes, lower)
    g = partial(_shortfalls, network.parent, network.phi, lower**2)
    supply = Chance(
        g, epsilon, _shortfall_gradients, vjp=_shortfall_vjp, name="supply", members=network.nodes
    )
    return Problem(
        objective=Cost(_total, grad=np.ones_like),
        constraints=[supply],
        scenarios=demands,
        bounds=(lower, np.inf),
        variables=network.nodes,
    )


def start(problem: Problem) -> np.ndarray:
    """A start for a gas problem: the bounds at which each node, taken alone, fails a share epsilon."""
    chance = problem.constraints[0]
    demands = np.asarray(problem.scenarios)
    # At x = 0, g_i is the squared pressure that node i needs.
    squared_pressures = chance.g(np.zeros(demands.shape[1]), demands)
    return np.sqrt(np.quantile(squared_pressures, 1 - chance.epsilon, axis=0))


def _checked_lower_bounds(nodes: tuple[str, ...], lower: np.ndarray) -> np.ndarray:
    """A finite, non-negative lower bound for each node."""
    n = len(nodes)
    if lower.shape not in ((), (n,)):
        raise ValueError(
            f"lower: expected one number, or {n} with one for each node, got shape {lower.shape}"
        )
    lower = np.full(n, lower)
    for node, pressure in zip(nodes, lower, strict=True):
        if not 0 <= pressure < math.inf:
            raise ValueError(f"lower: expected a finite pressure, not negative, at {node!r}, got {pressure}")
    return lower


def _by_node(nodes: tuple[str, ...], values: Any, name: str, default: float) -> np.ndarray:
    """The argument `name` as an array with the nodes on its last axis.

    A dict, Series or DataFrame is matched to the nodes by name, and nodes that it leaves out get `default`.
    """
    if not hasattr(values, "items"):
        return _as_floats(values, name)
    counts = Counter(str(node) for node, _ in values.items())
    unknown = [node for node in counts if node not in nodes]
    if unknown:
        raise ValueError(f"{name}: expected nodes of the network, got unknown nodes: {list_names(unknown)}")
    repeated = [node for node, count in counts.items() if count > 1]
    if repeated:
        raise ValueError(f"{name}: expected each node once, got more than once: {list_names(repeated)}")
    given = {str(node): _as_floats(column, f"{name} at {node!r}") for node, column in values.items()}
    shapes = {column.shape for column in given.values()}
    if len(shapes) > 1:
        raise ValueError(f"{name}: expected as many values for every node, got shapes {sorted(shapes)}")
    columns = [given.get(node, default) for node in nodes]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _as_floats(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: expected numbers; {error}") from None


def _total(x: np.ndarray) -> float:
    return float(x.sum())


@kernel()
def _shortfalls(
    parent: np.ndarray, phi: np.ndarray, lower_squared: np.ndarray, x: np.ndarray, demands: np.ndarray
) -> np.ndarray:
    """g_i for each scenario s and node i."""
    size, n = demands.shape
    if n != len(parent) or len(x) != n:
        raise ValueError("gas: expected one entry of x, and one column of demands, for each node")
    g = np.empty((size, n))
    # A row for each node. It holds the flow into the node, until the node's drop h overwrites that.
    work = np.empty((n, min(size, _BLOCK)))
    # max_j (lower_j**2 + h_j): the least squared pressure at the root that serves all nodes.
    root_squared = np.empty(min(size, _BLOCK))
    for first in range(0, size, _BLOCK):
        block = demands[first : first + _BLOCK]
        g_block = g[first : first + _BLOCK]
        count = len(block)

        # Flows, from the leaves up: a node's own demand plus the flows into its children.
        for i in range(n):
            for s in range(count):
                work[i, s] = block[s, i]
        for i in range(n - 1, 0, -1):
            upstream = parent[i]
            for s in range(count):
                work[upstream, s] += work[i, s]

        # Drops, from the root down.
        work[0] = 0.0
        root_squared[:] = lower_squared[0]
        for i in range(1, n):
            upstream = parent[i]
            phi_i = phi[i]
            lower_squared_i = lower_squared[i]
            for s in range(count):
                flow = work[i, s]
                h = work[upstream, s] + phi_i * flow * abs(flow)
                work[i, s] = h
                root_squared[s] = max(root_squared[s], lower_squared_i + h)

        for i in range(n):
            lower_squared_i = lower_squared[i]
            x_squared_i = x[i] * x[i]
            for s in range(count):
                h = work[i, s]
                # The node that attains the maximum needs exactly lower**2. Computed as (lower**2 + h) - h,
                # that can round to above lower**2, which would be a false failure.
                attains_maximum = root_squared[s] == lower_squared_i + h
                needed = lower_squared_i if attains_maximum else root_squared[s] - h
                g_block[s, i] = needed - x_squared_i
    return g


def _shortfall_gradients(x: np.ndarray, demands: np.ndarray) -> np.ndarray:
    """The Jacobian diag(-2x) is the same in every scenario, so a batch gets views of one copy."""
    n = len(x)
    jacobian = np.zeros((1, n, n))
    diagonal = jacobian.ravel()[:: n + 1]
    diagonal[:] = -2 * x
    if len(demands) == 1:
        return jacobian
    return np.broadcast_to(jacobian, (len(demands), n, n))


def _shortfall_vjp(x: np.ndarray, demands: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over scenarios s and nodes i of weights[s, i] times the gradient of g_i."""
    weight_by_node = weights[0] if len(weights) == 1 else weights.sum(axis=0)
    return -2 * x * weight_by_node
