"""A tree of gas pipes, checked and put in breadth-first order. Users import it as `gas.Network`."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

__all__ = ["Network", "list_names"]

# An error message lists at most this number of nodes, and counts the rest.
MAX_LISTED_NAMES = 8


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
        neighbours = _neighbours(pipes)
        root = str(root)
        if root not in neighbours:
            raise ValueError(f"root: expected one of the nodes ({list_names(neighbours)}), got {root!r}")
        nodes, parent, phi = _breadth_first(neighbours, root)
        self.nodes = tuple(nodes)
        self.parent = np.array(parent)
        self.phi = np.array(phi)
        self.parent.flags.writeable = False
        self.phi.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes, fed at {self.nodes[0]!r}>"


def list_names(names: Iterable[str]) -> str:
    """The first few names, quoted, for an error message."""
    quoted = [repr(name) for name in names]
    listed = ", ".join(quoted[:MAX_LISTED_NAMES])
    if len(quoted) > MAX_LISTED_NAMES:
        return f"{listed} and {len(quoted) - MAX_LISTED_NAMES} more"
    return listed


def _neighbours(pipes: Iterable[Any]) -> dict[str, dict[str, float]]:
    """For each node, the coefficient of the pipe to each of its neighbours."""
    neighbours: dict[str, dict[str, float]] = {}
    for pipe in pipes:
        if isinstance(pipe, str) or not hasattr(pipe, "__len__") or len(pipe) != 3:
            raise ValueError(f"pipes: expected (node, node, phi) for each pipe, got {pipe!r}")
        one = str(pipe[0])
        other = str(pipe[1])
        phi = pipe[2]
        where = f"the pipe from {one!r} to {other!r}"
        if not isinstance(phi, Real) or not 0 <= float(phi) < math.inf:
            raise ValueError(f"pipes: expected a finite coefficient, not negative, on {where}, got {phi!r}")
        if one == other:
            raise ValueError(f"pipes: expected a tree, got a loop: {where} ends where it starts")
        if other in neighbours.get(one, ()):
            raise ValueError(f"pipes: expected a tree, got a loop: {where} is given twice")
        neighbours.setdefault(one, {})[other] = float(phi)
        neighbours.setdefault(other, {})[one] = float(phi)
    if not neighbours:
        raise ValueError("pipes: expected at least one pipe, got none")
    return neighbours


def _breadth_first(
    neighbours: dict[str, dict[str, float]], root: str
) -> tuple[list[str], list[int], list[float]]:
    """The attributes nodes, parent and phi of a `Network`. A graph that is not a tree is refused."""
    nodes = [root]
    parent = [0]
    phi = [0.0]
    path_to = {root: [root]}
    for position, node in enumerate(nodes):  # The list is the queue: it grows as it is walked.
        for neighbour, coefficient in neighbours[node].items():
            if neighbour not in path_to:
                path_to[neighbour] = [*path_to[node], neighbour]
                nodes.append(neighbour)
                parent.append(position)
                phi.append(coefficient)
            elif neighbour != nodes[parent[position]]:
                loop = _describe_loop(path_to[node], path_to[neighbour])
                raise ValueError(f"pipes: expected a tree, got a loop: {loop}")
    detached = [node for node in neighbours if node not in path_to]
    if detached:
        raise ValueError(
            f"pipes: expected a path from the root {root!r} to every node; detached: {list_names(detached)}"
        )
    return nodes, parent, phi


def _describe_loop(path: list[str], other_path: list[str]) -> str:
    """The loop that a pipe closes between the ends of two paths from the root."""
    last_shared = len(set(path) & set(other_path)) - 1
    down = path[last_shared:]
    back_up = other_path[last_shared:][::-1]
    return " - ".join(map(repr, down + back_up))
