"""Proposes the optimum of the smooth model, in variables relative to their lengths.

In a narrow valley no linear step gains anything. SciPy's SLSQP follows it, and shares no fault with our SQP.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from chanceopt.local.model import LocalModel
from chanceopt.solving.checking.trial import Correction

# It costs n**3 a step, so it runs with at most this number of free variables, and of rows.
MAX_VARIABLES = 100
MAX_ROWS = 200
# It takes up to BASE_ITERATIONS + ITERATIONS_PER_VARIABLE * n, as it learns one direction's curvature a step.
BASE_ITERATIONS = 30
ITERATIONS_PER_VARIABLE = 4
# It stays within this number of lengths of x.
REACH = 3
# Its own tolerance, relative to the objective and to each row. A first step into a valley gains very little.
TOLERANCE = 1e-10
# It may stop short of that, so it aims inside each inequality by this share of the row's size.
MARGIN = 1e-8
# It is also stopped once 2 n + PATIENCE steps have changed f by less than STAGNATION * the gain that counts.
PATIENCE = 5
STAGNATION = 0.02
# It takes this for a value that is not finite.
FAR = 1e30


class Stagnant(Exception):
    """SLSQP has stopped gaining."""


class Slsqp:
    """Each call goes on from the last. Its variables are d = (y - x) / lengths, for those that are free."""

    def __init__(self, model: LocalModel, least_gain: float) -> None:
        region = model.region
        self.model = model
        self.region = region
        self.free = np.flatnonzero((region.lower < region.upper) & ~region.integer)
        self.lengths = model.lengths[self.free]
        self.least_gain = least_gain
        # In this unit the first steps, whose Hessian is the identity, are neither tiny nor huge.
        self.unit = max(abs(model.solution.objective), least_gain)
        self.d = np.zeros(len(self.free))  # the last iterate
        self.objectives: list[float] = []  # at each iterate of this call

    def __call__(self, correction: Correction) -> np.ndarray | None:
        """None if the model is too large."""
        if not (0 < len(self.free) <= MAX_VARIABLES and self.model.size <= MAX_ROWS and self.unit > 0):
            return None
        from scipy.optimize import Bounds, minimize  # slow to import

        x = self.model.x
        lower = np.maximum((self.region.lower - x)[self.free] / self.lengths, -REACH)
        upper = np.minimum((self.region.upper - x)[self.free] / self.lengths, REACH)
        iterations = BASE_ITERATIONS + ITERATIONS_PER_VARIABLE * len(self.free)
        self.objectives = []
        with suppress(Stagnant):
            self.d = minimize(
                self.objective,
                self.d,
                jac=self.gradient,
                method="SLSQP",
                bounds=Bounds(lower, upper),
                constraints=self.constraints(correction),
                options={"maxiter": iterations, "ftol": TOLERANCE},
            ).x
        return self.region.project(self.design(self.d))

    def design(self, d: np.ndarray) -> np.ndarray:
        y = self.model.x.copy()
        y[self.free] += np.nan_to_num(d) * self.lengths
        return self.region.clip(y)

    def objective(self, d: np.ndarray) -> float:
        return float(finite(-self.model.gain(self.design(d)) / self.unit))

    def gradient(self, d: np.ndarray) -> np.ndarray:
        """SLSQP asks for it once at each iterate."""
        self.d = d.copy()
        self.objectives.append(self.objective(d))
        span = 2 * len(d) + PATIENCE
        change = np.ptp(self.objectives[-span:]) * self.unit
        if len(self.objectives) > span and change < STAGNATION * self.least_gain:
            raise Stagnant
        gradient = self.model.gradient(self.design(d))
        return finite(gradient[self.free] * self.lengths / self.unit)

    def constraints(self, correction: Correction) -> list[dict[str, Any]]:
        """room = 0 and room >= 0. Each row is divided by its size, or left out if it has none."""
        model = self.model
        sizes = abs(model.jacobian_at_x + correction.jacobian)[:, self.free] @ self.lengths
        upper = np.flatnonzero((model.high < np.inf) & (sizes > 0))
        lower = np.flatnonzero((model.low > -np.inf) & (model.low < model.high) & (sizes > 0))
        rows = np.append(upper, lower)
        at_x = model.values_at_x + correction.shifts
        limits = np.append(model.high[upper], model.low[lower]) - at_x[rows]  # for the changes from x
        factors = np.append(1 / sizes[upper], -1 / sizes[lower])
        is_equality = (model.low == model.high)[rows]
        limits -= MARGIN / factors * ~is_equality
        learnt = correction.jacobian[rows].toarray()

        @lru_cache(maxsize=1)  # the equalities and the inequalities are asked for in turn
        def room(*d: float) -> np.ndarray:
            y = self.design(np.array(d))
            return -finite(factors * (model.changes(y)[rows] + learnt @ (y - model.x) - limits))

        @lru_cache(maxsize=1)
        def jacobian(*d: float) -> np.ndarray:
            matrix = model.jacobian(self.design(np.array(d)))[rows].toarray() + learnt
            return -factors[:, None] * matrix[:, self.free] * self.lengths

        def some(kind: str, marked: np.ndarray) -> dict[str, Any]:
            return {"type": kind, "fun": lambda d: room(*d)[marked], "jac": lambda d: jacobian(*d)[marked]}

        kinds = {"eq": is_equality, "ineq": ~is_equality}
        return [some(kind, marked) for kind, marked in kinds.items() if marked.any()]


def finite(values: np.ndarray | float) -> np.ndarray:
    """Within FAR of zero, with FAR for NaN."""
    return np.fmax(np.fmin(values, FAR), -FAR)
