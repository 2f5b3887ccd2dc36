"""Weighted means of order statistics, sum_i w_i z_(i): a quantile, the band that smooths it, or a CVaR.

Lay the scenarios out on an axis t, from the largest value z down, each on a stretch as long as its weight.
Without weights, z_(i) covers [i - 1, i). The *tail* is the part up to t = k. A scenario's w_i is the area of
a kernel over its stretch:

    the quantile    a point at k: the largest value that is left when the tail is taken away
    the band        Epanechnikov's kernel around that point
    the CVaR        a constant on [0, k]

The gradient of each is the same weighted mean of the scenarios' gradients.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chanceopt.scenarios.rows import Rows

# More weighted values than this are not all sorted: that takes many times as long as a pass of a cheap g.
MAX_FULLY_SORTED = 2**16
# With weights, `discardable` goes on with lighter scenarios this often, after one that is too heavy.
FILLING_ROUNDS = 8

# A kernel on 0 <= u <= 1, given by its integral from 0 to u.
Kernel = Callable[[np.ndarray], np.ndarray]


def constant(u: np.ndarray) -> np.ndarray:
    return u


def epanechnikov(u: np.ndarray) -> np.ndarray:
    """The integral of 6 u (1 - u)."""
    return u * u * (3 - 2 * u)


class WeightedMean(NamedTuple):
    """Some scenarios, with weights that sum to one."""

    positions: np.ndarray  # ascending, which is the order in which scenarios are read
    weights: np.ndarray
    values: np.ndarray

    @property
    def mean(self) -> float:
        return float(np.fmin(np.einsum("i,i", self.weights, self.values), np.inf))  # NaN counts as +inf


@dataclass(frozen=True, eq=False)
class Tail:
    """The worst scenarios of a sample, up to the weight `mass`, which is k.

    For a chance constraint that is its violation budget. The methods take a value z for each scenario.
    """

    mass: float
    total: float  # the weight of the whole sample
    weights: np.ndarray | None = None  # without them, each scenario weighs one
    grain: float = 1.0  # the weight of a typical scenario in the tail
    skipped: float = 0.0  # the weight of scenarios that have no z, and are taken to lie above all others

    @classmethod
    def of(cls, rows: Rows, mass: float) -> "Tail":
        return cls(mass, len(rows) if rows.weights is None else rows.weights.sum(), rows.weights)

    @property
    def count(self) -> int:
        """The number of scenarios in it. With weights, that is Kish's effective number."""
        return round(self.mass / self.grain)

    @property
    def deviation(self) -> float:
        """The standard deviation of the t at which the true quantile lies: failures are binomial."""
        return math.sqrt(self.grain * self.mass * max(1 - self.mass / self.total, 0))

    def with_grain_of(self, z: np.ndarray) -> "Tail":
        """With weights, it depends on the design which scenarios make up the tail: sum w^2 / sum w."""
        if self.weights is None:
            return self
        shares = self.mean(z).weights
        return replace(self, grain=self.mass * float(np.einsum("i,i", shares, shares)))

    def among(self, positions: np.ndarray, above: np.ndarray) -> "Tail":
        """For a z of only these scenarios. Those that `above` marks are skipped."""
        weights = None if self.weights is None else self.weights[positions]
        return replace(self, weights=weights, skipped=float(self.weight_of(above)))

    def weight_of(self, marked: np.ndarray) -> np.ndarray:
        """Of the scenarios that are marked in each row."""
        if self.weights is None:
            return np.count_nonzero(marked, axis=-1)
        return np.einsum("...i,i", marked, self.weights)

    @property
    def room(self) -> float:
        """What the skipped scenarios leave of it."""
        return self.mass - self.skipped

    def stretch(self, z: np.ndarray, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the scenarios that cover t from start to stop, and the edges between them."""
        ends = np.array([start, stop]) - self.skipped
        if self.weights is None:
            first, last = (min(max(int(end), 0), len(z) - 1) for end in ends)
            return descending_ranks(z, first, last), self.skipped + np.arange(first, last + 2)
        order = largest_first(z, self.weights, ends[1])
        edges = np.append(0, np.cumsum(self.weights[order]))
        first, last = np.minimum(np.searchsorted(edges[1:], ends, side="right"), len(order) - 1)
        return order[first : last + 1], self.skipped + edges[first : last + 2]

    def weighted_mean(
        self, z: np.ndarray, kernel: Kernel, start: float, stop: float, ranking: np.ndarray | None = None
    ) -> WeightedMean:
        """With the kernel on t from start to stop. A `ranking` orders the scenarios in place of z."""
        positions, edges = self.stretch(z if ranking is None else ranking, start, stop)
        integrals = kernel(np.minimum(np.maximum((edges - start) / (stop - start), 0), 1))
        areas = integrals[1:] - integrals[:-1]
        order = positions.argsort()
        order = order[areas[order] != 0]
        # A sample may end before the kernel does, so the areas need not sum to one.
        return WeightedMean(positions[order], areas[order] / areas.sum(), z[positions[order]])

    def quantile(self, z: np.ndarray) -> float:
        (position,), _ = self.stretch(z, self.mass, self.mass)
        return float(z[position])

    def band(self, z: np.ndarray, half_width: float, ranking: np.ndarray | None = None) -> WeightedMean:
        """The smoothed quantile, with `half_width` typical scenarios on each side of the exact one."""
        reach = (half_width + 0.5) * self.grain
        return self.weighted_mean(z, epanechnikov, self.middle - reach, self.middle + reach, ranking)

    @property
    def middle(self) -> float:
        """The t of the quantile. Without weights, that is halfway along its scenario."""
        return math.floor(self.mass) + 0.5 if self.weights is None else self.mass

    def mean(self, z: np.ndarray) -> WeightedMean:
        """The conditional value at risk."""
        return self.weighted_mean(z, constant, 0, self.mass)

    def discardable(self, z: np.ndarray) -> np.ndarray:
        """The positions of the worst scenarios that fit into the tail whole, in no order."""
        if self.weights is None:
            return largest(z, int(self.room))
        candidates = largest_first(z, self.weights, 3 * self.room)[:-1]  # one scenario must remain
        room = self.room
        taken = []
        for _ in range(FILLING_ROUNDS):
            candidates = candidates[self.weights[candidates] <= room]
            fits = np.cumsum(self.weights[candidates]) <= room
            taken.append(candidates[fits])
            room = room - self.weights[taken[-1]].sum()
            candidates = candidates[~fits]
        return np.concatenate(taken)


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest values, in no order."""
    if count <= 0:
        return np.arange(0)
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]


def descending_ranks(z: np.ndarray, first: int, last: int) -> np.ndarray:
    """The positions of the ranks from first to last, both included, where the largest value has rank 0."""
    # NumPy selects one rank at a time much faster than two at once.
    upper_part = np.partition(z, -1 - last)[-1 - last :]
    low = upper_part[0]
    high = np.partition(upper_part, -1 - first)[-1 - first]
    inside = np.flatnonzero((z >= low) & (z <= high))
    ties_before = first - np.count_nonzero(upper_part > high)
    return inside[np.argsort(z[inside])[::-1][ties_before : ties_before + last - first + 1]]


def largest_first(values: np.ndarray, weights: np.ndarray, mass: float) -> np.ndarray:
    """The positions of the largest values, descending: enough of them to weigh more than `mass`, or all."""
    count = max(MAX_FULLY_SORTED, math.ceil(1.1 * len(values) * mass / weights.sum()))
    while count < len(values):
        positions = largest(values, count)
        if weights[positions].sum() > 1.01 * mass:  # with room for the rounding of a running sum
            return positions[np.argsort(-values[positions])]
        count *= 4
    return np.argsort(-values)


def greedy_weights(limits: np.ndarray, total: float) -> np.ndarray:
    """Each in turn takes as much of the total as its limit allows: the constant kernel, in a given order."""
    return np.diff(np.minimum(np.cumsum(limits), total), prepend=0)
