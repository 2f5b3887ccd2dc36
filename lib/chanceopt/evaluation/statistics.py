"""Objectives that are neither a cost nor a mean: statistics of the largest member in each scenario."""

from dataclasses import dataclass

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


Statistic = UpperQuantile | FailingShare
