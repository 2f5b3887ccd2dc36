"""Places the nodes and pipes of a gas tree so that every name can be read, however large the tree."""

from typing import NamedTuple

import numpy as np

from chanceopt.applications.gas import Network

FONT = 9  # points
LARGEST = 40  # inches; a drawing that needs more is shrunk, names and all
SMALLEST = (5.5, 2.8)  # inches
MARGINS = (1.2, 1)  # inches, for the colour bar, the title and the legend
LETTER_WIDTH = 0.1  # inches that a letter may need
HALF_BOX_HEIGHT = 0.07  # inches, of a node's box; a little less, so that a pipe ends under it
HALF_LETTER_WIDTH = 0.034  # likewise
ROOMY = 15  # nodes up to which there is room for a label on each pipe


class Layout(NamedTuple):
    names: list[str]  # of the nodes, with long ones cut short
    places: np.ndarray  # the column and the row of each node
    pipes: np.ndarray  # the two ends of the pipe into each node but the root, of shape (n - 1, 2, 2)
    roomy: bool
    figsize: np.ndarray
    fontsize: float


def lay_out(network: Network) -> Layout:
    """The tree from its root: downwards if it is deep, and to the right if it is bushy."""
    depth, lane = depths_and_lanes(network.parent)
    names = [name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}" for name in network.nodes]
    letters = np.array([len(name) for name in names])
    roomy = len(names) <= ROOMY
    spacing, row_height = (0.95, 0.5) if roomy else (0.15, 0.29)  # inches
    column_width = LETTER_WIDTH * letters.max() + spacing

    if depth.max() > lane.max() and not roomy:
        places = np.column_stack([lane, depth])
        to_edge = np.tile([0, HALF_BOX_HEIGHT / row_height], (len(names), 1))
    else:
        places = np.column_stack([depth, lane])
        to_edge = np.outer(letters, [HALF_LETTER_WIDTH / column_width, 0])
    # A pipe runs between the facing edges of two boxes, so that it passes behind no third one.
    pipes = np.stack([(places + to_edge)[network.parent[1:]], (places - to_edge)[1:]], axis=1)

    inches = (places.max(axis=0) + 1) * [column_width, row_height]
    shrink = min(1, LARGEST / inches.max())
    figsize = np.maximum(shrink * inches + MARGINS, SMALLEST)
    return Layout(names, places, pipes, roomy, figsize, FONT * shrink)


def depths_and_lanes(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depth and the lane of each node. Branches share a lane wherever their depths allow it."""
    n = len(parent)
    children: list[list[int]] = [[] for _ in range(n)]
    for i in range(1, n):
        children[parent[i]].append(i)
    # For each subtree, the lowest and highest lane in use at each depth, relative to its top node.
    outline: dict[int, np.ndarray] = {}
    offset = np.zeros(n, int)
    for i in reversed(range(n)):
        below = np.zeros((0, 2), int)
        for child in sorted(children[i], key=lambda child: -len(outline[child])):
            branch = outline.pop(child)
            if not len(below):  # the longest branch runs straight on
                below = branch
                continue
            shared = below[: len(branch)]
            left, right = (shared[:, 0] - branch[:, 1]).min() - 1, (shared[:, 1] - branch[:, 0]).max() + 1
            offset[child] = left if -left < right else right
            side = int(offset[child] > 0)
            shared[:, side] = branch[:, side] + offset[child]
        outline[i] = np.vstack([[0, 0], below])
    depth, lane = np.zeros(n, int), np.zeros(n, int)
    for i in range(1, n):
        depth[i], lane[i] = depth[parent[i]] + 1, lane[parent[i]] + offset[i]
    return depth, lane - lane.min()
