"""The constraint E h(x, xi) <= 0. The region treats it as a nonlinear one, whose every value takes a pass."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.rows import Rows


class MeanConstraint:
    """Has the attributes of SciPy's NonlinearConstraint."""

    lb = -float("inf")
    ub = 0.0

    def __init__(
        self, h: ScenarioFunction, evaluator: Evaluator, rows: Rows, differences: Differences
    ) -> None:
        self.h = h
        self.evaluator = evaluator
        self.rows = rows
        self.differences = differences
        self.is_in_region = False  # until then, `fun` is asked only for its shape, which is not worth a pass

    def fun(self, x: np.ndarray) -> float:
        if not self.is_in_region:
            return 0.0
        mean = self.evaluator.mean(self.h, x, self.rows)
        if not np.isfinite(mean) and np.array_equal(x, self.evaluator.start):
            raise ValueError(
                f"{self.h.name}: expected a finite value at the start, got {mean}; try another x0"
            )
        return mean

    @property
    def jac(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return self.gradient if self.h.differentiable else None

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.mean_gradient(self.h, x, self.rows, self.differences)
