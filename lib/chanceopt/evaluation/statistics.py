"""Objectives that are neither a cost nor a mean: statistics of the largest member in each scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight
from chanceopt.scenarios.rows import Rows

# In `greedy_weights`, a limit is cut to this multiple of the total, or rounding would lose those before it.
MAX_LIMIT_RATIO = 1e6
# More weighted values than this are not all sorted: that takes many times as long as a pass of a cheap g.
MAX_FULLY_SORTED = 2**16


def largest_first(values: np.ndarray, weights: np.ndarray, mass: float) -> np.ndarray:
    """The positions of the largest values, descending: enough of them to weigh more than `mass`, or all."""
    count = max(MAX_FULLY_SORTED, math.ceil(1.1 * len(values) * mass / weights.sum()))
    while count < len(values):
        largest = np.argpartition(values, -count)[-count:]
        if weights[largest].sum() > 1.01 * mass:  # with room for the rounding of a running sum
            return largest[np.argsort(-values[largest])]
        count *= 4
    return np.argsort(-values)


@dataclass(frozen=True)
class UpperQuantile:
    """The (1 - share)-quantile: the least value that no more than this share of the scenarios exceed."""

    share: float

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        if rows.weights is None:
            rank = len(values) - 1 - allowed_failures(self.share, len(values))
            return float(np.partition(values, rank)[rank])
        budget = allowed_weight(self.share, rows.unit_weight)
        descending = largest_first(values, rows.weights, budget)
        cumulative = np.cumsum(rows.weights[descending])
        count_above = int(np.searchsorted(cumulative, budget, side="right"))
        return float(values[descending[min(count_above, len(values) - 1)]])


@dataclass(frozen=True)
class FailingShare:
    """The probability of the scenarios whose value is above zero."""

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        failing = values > 0 if rows.weights is None else (values > 0) * rows.weights
        return float(failing.sum() / rows.unit_weight)


class Tail(NamedTuple):
    """The worst scenarios, with weights that sum to one."""

    positions: np.ndarray  # ascending
    weights: np.ndarray
    values: np.ndarray

    @property
    def mean(self) -> float:
        return float(np.fmin(np.einsum("i,i", self.weights, self.values), np.inf))


def greedy_weights(limits: np.ndarray, total: float) -> np.ndarray:
    """Each in turn takes as much of the total as its limit allows."""
    limits = np.minimum(limits, MAX_LIMIT_RATIO * total)
    taken_before = np.cumsum(limits) - limits
    return np.clip(total - taken_before, 0, limits)


def tail_of(values: np.ndarray, weights: np.ndarray | None, mass: float) -> Tail:
    """The largest values, up to the weight `mass`. Without `weights`, each scenario weighs one."""
    if weights is None:
        count = math.ceil(mass)
        positions = np.sort(np.argpartition(values, -count)[-count:])
        taken = np.ones(count)
        taken[values[positions].argmin()] = mass - (count - 1)
    else:
        descending = largest_first(values, weights, mass)
        taken = np.zeros(len(values))
        taken[descending] = greedy_weights(weights[descending], mass)
        positions = np.flatnonzero(taken)
        taken = taken[positions]
    return Tail(positions, taken / mass, values[positions])


@dataclass(frozen=True)
class TailMean:
    """The conditional value at risk: the mean of the largest values, which make up this share."""

    share: float

    def tail(self, values: np.ndarray, rows: Rows) -> Tail:
        mass = self.share * rows.unit_weight
        if rows.weights is not None:  # the likelihood ratios of a pilot sample may sum to less
            mass = min(mass, rows.weights.sum())
        return tail_of(values, rows.weights, mass)

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        return self.tail(values, rows).mean


Statistic = UpperQuantile | TailMean | FailingShare
