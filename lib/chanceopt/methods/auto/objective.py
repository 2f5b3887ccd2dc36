"""An expectation estimated on a few scenarios, and tilted so that its gradient is right at one design.

That is the correction of SVRG (Johnson and Zhang, 2013): what is left of the error is of second order.
"""

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run


class Objective:
    def __init__(self, run: Run, few: Rows, rows: Rows, anchor: np.ndarray) -> None:
        self.run, self.few, self.anchor, self.tilt = run, few, anchor, np.zeros_like(anchor)
        self.exact = not isinstance(run.f, ScenarioFunction) or len(few) >= len(rows)
        if self.exact:
            self.few = rows
        else:
            self.tilt = np.nan_to_num(
                run.objective_gradient(anchor, rows) - run.objective_gradient(anchor, few)
            )

    def value(self, x: np.ndarray) -> float:
        return self.run.objective(x, self.few) + float(self.tilt @ (x - self.anchor))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.run.objective_gradient(x, self.few) + self.tilt
