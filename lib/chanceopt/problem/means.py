"""An `Expectation` as a constraint: to the region, a nonlinear one that takes a pass for each value."""

from functools import partial

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.rows import Rows


class MeanConstraint:
    """Has the attributes of SciPy's NonlinearConstraint."""

    lb, ub = -float("inf"), 0.0

    def __init__(
        self, h: ScenarioFunction, evaluator: Evaluator, rows: Rows, differences: Differences
    ) -> None:
        self.fun = partial(evaluator.mean, h, rows=rows)
        given = partial(evaluator.mean_gradient, h, rows=rows, differences=differences)
        self.jac = given if h.differentiable else None
