"""An expectation estimated on a few scenarios, and tilted so that its gradient is right at one design.

That is the correction of SVRG (Johnson and Zhang, 2013): what is left of the error is of second order.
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
    def __init__(
        self, evaluator: Evaluator, scales: Scales, few: Rows, rows: Rows, anchor: np.ndarray
    ) -> None:
        self.evaluator, self.scale = evaluator, scales.variables
        self.differences, self.noise = scales.objective.differences, float(scales.objective.level[0])
        self.exact = not isinstance(evaluator.f, ScenarioFunction) or len(few) >= len(rows)
        self.few, self.anchor, self.tilt = rows if self.exact else few, anchor, np.zeros_like(anchor)
        if not self.exact:
            whole = evaluator.objective_gradient(anchor, rows, self.differences)
            self.tilt = np.nan_to_num(whole - self.gradient(anchor))

    @cached_property
    def hessian(self) -> Hessian | None:
        """Taken anew for each stage, as a cost may be quadratic only in pieces."""
        f = self.evaluator.f
        if not (isinstance(f, PlainFunction) and f.differentiable):
            return None
        return hessian_of(f, self.anchor, replace(self.differences, scale=self.scale), self.evaluator.check)

    def value(self, x: np.ndarray) -> float:
        return self.evaluator.objective(x, self.few) + float(self.tilt @ (x - self.anchor))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.objective_gradient(x, self.few, self.differences) + self.tilt
