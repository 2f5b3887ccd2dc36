"""Objectives that are neither a cost nor a mean: statistics of the largest member in each scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight


@dataclass(frozen=True)
class UpperQuantile:
    """The (1 - share)-quantile: the least value that no more than this share of the scenarios exceed."""

    share: float

    def __call__(self, values: np.ndarray, weights: np.ndarray | None) -> float:
        if weights is None:
            rank = len(values) - 1 - allowed_failures(self.share, len(values))
            return float(np.partition(values, rank)[rank])
        descending = np.argsort(-values)
        cumulative = np.cumsum(weights[descending])
        budget = allowed_weight(self.share, weights.sum())
        count_above = int(np.searchsorted(cumulative, budget, side="right"))
        return float(values[descending[min(count_above, len(values) - 1)]])


@dataclass(frozen=True)
class FailingShare:
    """The weighted share of the scenarios whose value is above zero."""

    def __call__(self, values: np.ndarray, weights: np.ndarray | None) -> float:
        return float(np.average(values > 0, weights=weights))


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
        descending = np.argsort(-values)
        taken = np.empty(len(values))
        taken[descending] = greedy_weights(weights[descending], mass)
        positions = np.flatnonzero(taken)
        taken = taken[positions]
    return Tail(positions, taken / mass, values[positions])


@dataclass(frozen=True)
class TailMean:
    """The conditional value at risk: the mean of the largest values, which make up this share."""

    share: float

    def tail(self, values: np.ndarray, weights: np.ndarray | None) -> Tail:
        total = len(values) if weights is None else weights.sum()
        return tail_of(values, weights, self.share * total)

    def __call__(self, values: np.ndarray, weights: np.ndarray | None) -> float:
        return self.tail(values, weights).mean


Statistic = UpperQuantile | TailMean | FailingShare
