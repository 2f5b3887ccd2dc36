"""The constraint CVaR f(x, xi) <= 0, on all scenarios.

The region treats it as a nonlinear one, whose every value takes a pass. That is how a design is confirmed.
Auto's descents evaluate it more cheaply (methods/auto/sample/cvar.py).
"""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.order_statistics import WeightedMean
from chanceopt.evaluation.statistics import TailMean
from chanceopt.scenarios.rows import Rows


class CVaRConstraint:
    """Has the attributes of SciPy's NonlinearConstraint."""

    lb = -float("inf")
    ub = 0.0

    def __init__(
        self, f: ScenarioFunction, share: float, evaluator: Evaluator, rows: Rows, differences: Differences
    ) -> None:
        self.f = f
        self.statistic = TailMean(share)
        self.evaluator = evaluator
        self.rows = rows
        self.differences = differences
        self.last: tuple[np.ndarray, WeightedMean] | None = None
        self.is_in_region = False  # until then, `fun` is asked only for its shape, which is not worth a pass

    def use_rows(self, rows: Rows) -> None:
        """From now on, it must hold on these scenarios."""
        self.rows = rows
        self.last = None

    def tail(self, x: np.ndarray) -> WeightedMean:
        """By an exact pass, unless the last one was at x."""
        if self.last is None or not np.array_equal(self.last[0], x):
            losses = self.evaluator.losses(x, self.rows, self.f)
            self.evaluator.refuse_nan_at_the_start(losses, self.f, x, self.rows)
            self.last = x, self.statistic.tail(losses, self.rows)
        return self.last[1]

    def fun(self, x: np.ndarray) -> float:
        return self.tail(x).mean if self.is_in_region else 0.0

    def jac(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.tail_gradient(self.f, x, self.rows, self.differences, self.tail(x))
