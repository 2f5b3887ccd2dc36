"""Pressure bounds for a tree of gas pipes under random demand (Adam and Branda 2018, Section 5.3).

A pipe with coefficient phi and flow q lowers the squared pressure by ``phi * q * |q|``. With h_i the
sum of these drops from the root to node i, upper bounds x serve a row of demands exactly when

    g_i = max_j (lower_j**2 + h_j) - h_i - x_i**2 <= 0    for every node i, the root included,

which is system (26) of the paper. Problem (27) minimises the sum of x.
"""

import math
from collections import Counter
from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from chanceopt import Chance, Cost, Problem
from chanceopt.arguments import check_count
from chanceopt.compiling import kernel

__all__ = ["STAND_IN", "Network", "problem", "stand_in_demands", "start"]

_BLOCK = 128  # scenarios worked on together, so that the inner loops vectorise and stay in cache


class Network:
    """A tree of pipes, fed at its root.

    Parameters
    ----------
    pipes : iterable of (node, node, phi)
        The two ends of each pipe, in either direction, and its pressure drop coefficient, which
        may be zero. Nodes are known by their names as text, so 7 and "7" are one node.
    root : str or int
        The entry, which supplies whatever the other nodes draw.

    Attributes
    ----------
    nodes : tuple of str
        The root first, and every node after its parent. Designs and scenarios follow this order.
    parent, phi : ndarray
        For each node, the position of its parent and the coefficient of the pipe from there.
        Both are 0 for the root.
    """

    def __init__(self, pipes: Iterable[tuple[str | int, str | int, float]], root: str | int) -> None:
        neighbours, root = _neighbours(pipes), str(root)
        if root not in neighbours:
            raise ValueError(f"root: expected one of the nodes ({_some(neighbours)}), got {root!r}")
        nodes, parent, phi = [root], [0], [0.0]
        paths = {root: [root]}
        for position, node in enumerate(nodes):  # breadth first: the list grows as it is walked
            for other, coefficient in neighbours[node].items():
                if other not in paths:
                    paths[other] = [*paths[node], other]
                    nodes.append(other)
                    parent.append(position)
                    phi.append(coefficient)
                elif other != nodes[parent[position]]:
                    raise ValueError(
                        f"pipes: expected a tree, got a loop: {_loop(paths[node], paths[other])}"
                    )
        if detached := [node for node in neighbours if node not in paths]:
            raise ValueError(
                f"pipes: expected a path from the root {root!r} to every node; detached: {_some(detached)}"
            )
        self.nodes, self.parent, self.phi = tuple(nodes), np.array(parent), np.array(phi)
        self.parent.flags.writeable = self.phi.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes, fed at {self.nodes[0]!r}>"


def _neighbours(pipes: Iterable[Any]) -> dict[str, dict[str, float]]:
    """For each node, the coefficient of the pipe to each of its neighbours."""
    neighbours: dict[str, dict[str, float]] = {}
    for pipe in pipes:
        if isinstance(pipe, str) or not hasattr(pipe, "__len__") or len(pipe) != 3:
            raise ValueError(f"pipes: expected (node, node, phi) for each pipe, got {pipe!r}")
        one, other, phi = str(pipe[0]), str(pipe[1]), pipe[2]
        where = f"the pipe from {one!r} to {other!r}"
        if not isinstance(phi, Real) or not 0 <= float(phi) < math.inf:
            raise ValueError(f"pipes: expected a finite coefficient, not negative, on {where}, got {phi!r}")
        if one == other or other in neighbours.get(one, ()):
            fault = "ends where it starts" if one == other else "is given twice"
            raise ValueError(f"pipes: expected a tree, got a loop: {where} {fault}")
        neighbours.setdefault(one, {})[other] = neighbours.setdefault(other, {})[one] = float(phi)
    if not neighbours:
        raise ValueError("pipes: expected at least one pipe, got none")
    return neighbours


def _loop(one: list[str], other: list[str]) -> str:
    """The loop that a pipe closes between the ends of two paths from the root."""
    fork = len(set(one) & set(other)) - 1
    return " - ".join(map(repr, one[fork:] + other[fork:][::-1]))


def _some(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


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
_MEAN_DEMAND = np.array([0.0, 30, 25, 35, 50, 20, 45, 40, 25, 35, 40, 30])


def stand_in_demands(size: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Draw `size` rows of invented demands for `STAND_IN`.

    Each exit's demand is normal with a standard deviation of 20% of its mean, clipped at zero. A
    shared factor, the weather, gives any two exits a correlation of 0.3.
    """
    size = check_count(size, "size")
    normal = np.random.default_rng(seed).standard_normal((size, len(_MEAN_DEMAND)))
    # The root draws nothing, so its column is free to serve as the weather.
    correlated = math.sqrt(0.3) * normal[:, :1] + math.sqrt(0.7) * normal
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
    demands, lower = _by_node(network, demands, "demands", 0.0), _by_node(network, lower, "lower", 1.0)
    if demands.ndim != 2 or demands.shape[1] != n:
        raise ValueError(f"demands: expected shape (S, {n}), a column for each node, got {demands.shape}")
    if lower.shape not in ((), (n,)):
        raise ValueError(
            f"lower: expected one number, or {n} with one for each node, got shape {lower.shape}"
        )
    lower = np.full(n, lower)
    for node, pressure in zip(network.nodes, lower, strict=True):
        if not 0 <= pressure < math.inf:
            raise ValueError(f"lower: expected a finite pressure, not negative, at {node!r}, got {pressure}")
    g = partial(_shortfalls, network.parent, network.phi, lower**2)
    return Problem(
        objective=Cost(_total, grad=np.ones_like),
        constraints=[
            Chance(
                g, epsilon, _shortfall_gradients, vjp=_shortfall_product, name="supply", members=network.nodes
            )
        ],
        scenarios=demands,
        bounds=(lower, np.inf),
        variables=network.nodes,
    )


def start(problem: Problem) -> np.ndarray:
    """A start for a gas problem: the bounds at which each node, taken alone, fails a share epsilon."""
    chance, demands = problem.constraints[0], np.asarray(problem.scenarios)
    squares = chance.g(np.zeros(demands.shape[1]), demands)
    return np.sqrt(np.quantile(squares, 1 - chance.epsilon, axis=0))


def _by_node(network: Network, values: Any, name: str, default: float) -> np.ndarray:
    """Numbers with the nodes on the last axis. Whatever has keys is matched to the nodes by name."""
    if not hasattr(values, "items"):
        return _numbers(values, name)
    counts = Counter(str(node) for node, _ in values.items())
    if unknown := [node for node in counts if node not in network.nodes]:
        raise ValueError(f"{name}: expected nodes of the network, got unknown nodes: {_some(unknown)}")
    if repeated := [node for node, count in counts.items() if count > 1]:
        raise ValueError(f"{name}: expected each node once, got more than once: {_some(repeated)}")
    given = {str(node): _numbers(column, f"{name} at {node!r}") for node, column in values.items()}
    if len(shapes := {column.shape for column in given.values()}) > 1:
        raise ValueError(f"{name}: expected as many values for every node, got shapes {sorted(shapes)}")
    return np.stack(np.broadcast_arrays(*(given.get(node, default) for node in network.nodes)), axis=-1)


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: expected numbers; {error}") from None


def _total(x: np.ndarray) -> float:
    return float(x.sum())


@kernel()
def _shortfalls(
    parent: np.ndarray, phi: np.ndarray, floor: np.ndarray, x: np.ndarray, demands: np.ndarray
) -> np.ndarray:
    """g_i for each scenario and node; `floor` holds the squared lower bounds."""
    size, n = demands.shape
    if n != len(parent) or len(x) != n:
        raise ValueError("gas: expected one entry of x, and one column of demands, for each node")
    g = np.empty((size, n))
    work = np.empty((n, min(size, _BLOCK)))  # a row for each node: first its flow, then its drop h
    entry = np.empty(min(size, _BLOCK))  # the least squared pressure at the root that serves all nodes
    for first in range(0, size, _BLOCK):
        block, out = demands[first : first + _BLOCK], g[first : first + _BLOCK]
        count = len(block)
        for i in range(n):
            for s in range(count):
                work[i, s] = block[s, i]
        for i in range(n - 1, 0, -1):
            up = parent[i]
            for s in range(count):
                work[up, s] += work[i, s]
        work[0], entry[:] = 0.0, floor[0]
        for i in range(1, n):
            up, coefficient, least = parent[i], phi[i], floor[i]
            for s in range(count):
                drop = work[up, s] + coefficient * work[i, s] * abs(work[i, s])
                work[i, s] = drop
                entry[s] = max(entry[s], least + drop)
        for i in range(n):
            least, square = floor[i], x[i] * x[i]
            for s in range(count):
                # For the node that sets `entry`, (floor + h) - h can round to above floor: a false failure.
                need = least if entry[s] == least + work[i, s] else entry[s] - work[i, s]
                out[s, i] = need - square
    return g


def _shortfall_gradients(x: np.ndarray, demands: np.ndarray) -> np.ndarray:
    """The Jacobian diag(-2x) is the same in every scenario, so a batch gets views of one copy."""
    n = len(x)
    jacobian = np.zeros((1, n, n))
    jacobian.ravel()[:: n + 1] = -2 * x
    return jacobian if len(demands) == 1 else np.broadcast_to(jacobian, (len(demands), n, n))


def _shortfall_product(x: np.ndarray, demands: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return -2 * x * (weights[0] if len(weights) == 1 else weights.sum(axis=0))
