"""The constraint E h(x, xi) <= 0. The region treats it as a nonlinear one, whose every value takes a pass."""

from functools import partial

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
        self.fun = partial(evaluator.mean, h, rows=rows)
        gradient = partial(evaluator.mean_gradient, h, rows=rows, differences=differences)
        self.jac = gradient if h.differentiable else None
