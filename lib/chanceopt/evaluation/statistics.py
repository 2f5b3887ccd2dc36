"""Objectives that are neither a cost nor a mean. They take the largest member in each scenario."""

from dataclasses import dataclass

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight


@dataclass(frozen=True)
class UpperQuantile:
    """The least value that no more than this share of the scenarios exceed."""

    share: float

    def __call__(self, values: np.ndarray, weights: np.ndarray | None) -> float:
        if weights is None:
            rank = len(values) - 1 - allowed_failures(self.share, len(values))
            return float(np.partition(values, rank)[rank])
        order = np.argsort(-values)
        above = np.searchsorted(
            np.cumsum(weights[order]), allowed_weight(self.share, weights.sum()), side="right"
        )
        return float(values[order[min(int(above), len(order) - 1)]])


@dataclass(frozen=True)
class FailingShare:
    def __call__(self, values: np.ndarray, weights: np.ndarray | None) -> float:
        return float(np.average(values > 0, weights=weights))


Statistic = UpperQuantile | FailingShare
