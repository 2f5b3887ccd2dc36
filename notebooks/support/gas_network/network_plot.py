"""Draws a gas tree so that every name can be read, with each node coloured by its pressure bound."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from chanceopt.applications.gas import Network

FONT = 9  # points
LARGEST = 40  # inches; a drawing that needs more is shrunk, names and all
HALF_BOX_HEIGHT = 0.07  # inches, of a node's box; a little less, so that a pipe ends under it
HALF_LETTER_WIDTH = 0.034  # likewise
ROOMY = 15  # nodes up to which the pipes carry their coefficients


def layout(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def draw_network(network: Network, bounds: np.ndarray, title: str) -> Figure:
    """The tree from its root: downwards if it is deep, and to the right if it is bushy."""
    depth, lane = layout(network.parent)
    names = [name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}" for name in network.nodes]
    roomy = len(names) <= ROOMY
    cell = np.array(
        [0.1 * max(map(len, names)) + (0.95 if roomy else 0.15), 0.5 if roomy else 0.29]
    )  # inches
    downwards = depth.max() > lane.max() and not roomy
    places = np.column_stack([lane, depth] if downwards else [depth, lane])
    extent = places.max(axis=0) + 1
    shrink = min(1, LARGEST / (cell * extent).max())
    figure, axes = plt.subplots(
        figsize=np.maximum(shrink * cell * extent + [1.2, 1], [5.5, 2.8]), layout="constrained"
    )
    if downwards:
        to_edge = np.tile([0, HALF_BOX_HEIGHT / cell[1]], (len(names), 1))
    else:
        to_edge = np.array([[HALF_LETTER_WIDTH * len(name) / cell[0], 0] for name in names])
    font, labels = FONT * shrink, set()
    for i, (up, phi) in enumerate(zip(network.parent[1:], network.phi[1:], strict=True), start=1):
        # A pipe runs between the facing edges of two boxes, so that it passes behind no third one.
        x0, y0 = places[up] + to_edge[up]
        x1, y1 = places[i] - to_edge[i]
        label = "pipe" if phi else "pipe with no drop"
        colour, width, style = ("0.25", 1.3, "-") if phi else ("0.45", 1.1, ":")
        new_label = None if label in labels else label
        axes.plot([x0, x1], [y0, y1], label=new_label, color=colour, lw=width, ls=style)
        labels.add(label)
        if roomy:
            middle = ((x0 + x1) / 2, (y0 + y1) / 2)
            backing = {"fc": "white", "ec": "none", "pad": 1.5}
            axes.text(*middle, f"{phi:.3g}", ha="center", va="center", fontsize=font - 1, bbox=backing)
    scale = plt.cm.ScalarMappable(plt.Normalize(min(bounds), max(bounds)), "cividis")
    for i, (name, fill) in enumerate(zip(names, scale.to_rgba(np.asarray(bounds)), strict=True)):
        edge = {"ec": "#D55E00", "lw": 2.5} if i == 0 else {"ec": "none"}
        box = {"boxstyle": f"round,pad={0.45 if roomy else 0.18}", "fc": fill, **edge}
        ink = "white" if fill[:3].mean() < 0.48 else "black"
        x, y = places[i]
        axes.text(x, y, name, ha="center", va="center", size=font, color=ink, bbox=box, parse_math=False)
    axes.plot([], [], "s", mfc="none", mec="#D55E00", mew=2, ms=9, label="entry")
    axes.set(xlim=(-0.5, extent[0] - 0.5), ylim=(extent[1] - 0.4, -0.6))
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=3, title="Numbers on pipes are Φ" if roomy else None)
    bar = min(1, 3 / figure.get_figheight())
    figure.colorbar(scale, ax=axes, shrink=bar, label="upper pressure bound\n(units of the data)")
    return figure
