"""The objective on a sample. An expectation F is estimated by its mean F_sub over a subsample:

    F(x) ~ F_sub(x) + (grad F(a) - grad F_sub(a)) @ (x - a).

The linear term makes the gradient right at the design a, the anchor. That is the correction of SVRG (Johnson
and Zhang, 2013): up to a constant, what is left of the error is of second order.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.methods.auto.sample.quadratic_cost import hessian_of
from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.scaling.scales import Scales
from chanceopt.scenarios.rows import Rows


class ObjectiveEstimate:
    """It is `exact` if f does not depend on the scenarios, or the subsample is all of `rows`."""

    def __init__(
        self, evaluator: Evaluator, scales: Scales, subsample: Rows, rows: Rows, anchor: np.ndarray
    ) -> None:
        self.evaluator = evaluator
        self.scale = scales.variables
        self.differences = scales.objective.differences
        self.noise = float(scales.objective.level[0])
        self.exact = not isinstance(evaluator.f, ScenarioFunction) or len(subsample) >= len(rows)
        self.subsample = rows if self.exact else subsample
        self.anchor = anchor
        self.correction = np.zeros_like(anchor)
        if not self.exact:
            full_gradient = evaluator.objective_gradient(anchor, rows, self.differences)
            self.correction = np.nan_to_num(full_gradient - self.gradient(anchor))

    @cached_property
    def hessian(self) -> Hessian | None:
        """Taken anew for each sample, as a cost may be quadratic only in pieces."""
        f = self.evaluator.f
        if not (isinstance(f, PlainFunction) and f.differentiable):
            return None
        return hessian_of(f, self.anchor, replace(self.differences, scale=self.scale), self.evaluator.check)

    def value(self, x: np.ndarray) -> float:
        return self.evaluator.objective(x, self.subsample) + float(self.correction @ (x - self.anchor))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.objective_gradient(x, self.subsample, self.differences) + self.correction
