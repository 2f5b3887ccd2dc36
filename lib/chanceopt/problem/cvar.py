"""The constraint CVaR f(x, xi) <= 0 by exact passes, which confirm a design. A descent needs fewer."""

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction
from chanceopt.evaluation.order_statistics import WeightedMean
from chanceopt.problem.region import TOLERANCE, Region
from chanceopt.problem.standard_form import CVaRLimit
from chanceopt.scenarios.rows import Rows


class CVaRConstraint:
    def __init__(self, limit: CVaRLimit, evaluator: Evaluator, rows: Rows, region: Region) -> None:
        self.name, self.f, self.statistic = limit
        self.evaluator = evaluator
        self.rows = rows
        self.region = region
        self.last: tuple[np.ndarray, WeightedMean] | None = None

    @property
    def exact(self) -> PlainFunction:
        """The CVaR as a function of x."""
        return PlainFunction(self.name, lambda x: self.tail(x).mean, self.gradient)

    def tail(self, x: np.ndarray) -> WeightedMean:
        """By an exact pass, unless the last one was at x."""
        if self.last is None or not np.array_equal(self.last[0], x):
            losses = self.evaluator.losses(x, self.rows, self.f)
            self.last = x.copy(), self.statistic.tail(losses, self.rows)
        return self.last[1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        differences = self.region.differences(precision=self.f.precision)
        return self.evaluator.tail_gradient(self.f, x, self.rows, differences, self.tail(x))

    def holds(self, x: np.ndarray, scale: np.ndarray | None) -> bool:
        """With the tolerance for rounding that the rows of a region have."""
        value = self.tail(x).mean
        if value <= 0:
            return True
        magnitudes = np.abs(x) + self.region.differences(scale).scale
        return bool(value <= TOLERANCE * np.sum(np.abs(self.gradient(x)) * magnitudes))
