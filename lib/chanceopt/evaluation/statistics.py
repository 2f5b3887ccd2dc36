"""Objectives that are neither a cost nor a mean: statistics of the largest member in each scenario."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight
from chanceopt.evaluation.order_statistics import Tail, WeightedMean
from chanceopt.scenarios.rows import Rows


@dataclass(frozen=True)
class UpperQuantile:
    """The (1 - share)-quantile: the least value that no more than this share of the scenarios exceed."""

    share: float

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        if rows.weights is None:
            mass: float = allowed_failures(self.share, len(values))
        else:
            mass = allowed_weight(self.share, rows.unit_weight)
        return Tail.of(rows, mass).quantile(values)


@dataclass(frozen=True)
class FailingShare:
    """The probability of the scenarios whose value is above zero."""

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        failing = values > 0 if rows.weights is None else (values > 0) * rows.weights
        return float(failing.sum() / rows.unit_weight)


@dataclass(frozen=True)
class TailMean:
    """The conditional value at risk: the mean of the largest values, which make up this share."""

    share: float

    def tail(self, values: np.ndarray, rows: Rows) -> WeightedMean:
        return Tail.of(rows, self.share * rows.unit_weight).mean(values)

    def __call__(self, values: np.ndarray, rows: Rows) -> float:
        return self.tail(values, rows).mean


Statistic = Callable[[np.ndarray, Rows], float]  # such as these, from a value for each of the rows
