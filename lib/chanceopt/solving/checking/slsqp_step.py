"""A step of the outside check to the optimum of its model, in variables relative to their lengths.

In a narrow valley no linear step gains anything. SciPy's SLSQP follows it, and shares no fault with our SQP.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from chanceopt.solving.checking.model import LocalModel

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
# It is also stopped once 2 n + PATIENCE steps have changed f by less than STAGNATION * the gain that counts.
PATIENCE = 5
STAGNATION = 0.02
# It takes this for a value that is not finite.
FAR = 1e30


class Stagnant(Exception):
    """SLSQP has stopped gaining."""


class SlsqpStep:
    """Each call goes on from the last. Its variables are d = (y - x) / lengths, for those that are free."""

    def __init__(self, model: LocalModel, least_gain: float) -> None:
        region = model.region
        self.model = model
        self.region = region
        self.free = np.flatnonzero((region.lower < region.upper) & ~region.integer)
        self.lengths = model.lengths[self.free]
        self.least_gain = least_gain
        # In this unit the first steps, whose Hessian is the identity, are neither tiny nor huge.
        self.unit = max(abs(model.objective.at_x[0]), least_gain)
        count = region.linear_rows.shape[0]
        self.low = np.append(region.low[:count], model.low)
        self.high = np.append(region.high[:count], model.high)
        self.d = np.zeros(len(self.free))  # the last iterate
        self.objectives: list[float] = []  # at each iterate of this call

    def __call__(self, shifts: np.ndarray) -> np.ndarray | None:
        """With `shifts` added to the model's inequalities. None if the model is too large."""
        if not (0 < len(self.free) <= MAX_VARIABLES and len(self.low) <= MAX_ROWS and self.unit > 0):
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
                constraints=self.constraints(shifts),
                options={"maxiter": iterations, "ftol": TOLERANCE},
            ).x
        return self.region.project(self.design(self.d))

    def design(self, d: np.ndarray) -> np.ndarray:
        y = self.model.x.copy()
        y[self.free] += np.nan_to_num(d) * self.lengths
        return self.region.clip(y)

    def objective(self, d: np.ndarray) -> float:
        objective = self.model.objective
        return float(finite((objective.values(self.design(d)) - objective.at_x) / self.unit)[0])

    def gradient(self, d: np.ndarray) -> np.ndarray:
        """SLSQP asks for it once at each iterate."""
        self.d = d.copy()
        self.objectives.append(self.objective(d))
        span = 2 * len(d) + PATIENCE
        change = np.ptp(self.objectives[-span:]) * self.unit
        if len(self.objectives) > span and change < STAGNATION * self.least_gain:
            raise Stagnant
        gradient = self.model.objective.jacobian(self.design(d))[0]
        return finite(gradient[self.free] * self.lengths / self.unit)

    def constraints(self, shifts: np.ndarray) -> list[dict[str, Any]]:
        """Each row is divided by its size. One of size zero, which nothing moves, is left out."""
        model = self.model
        linear = self.region.linear_rows.toarray()
        shifts = np.where(model.low < model.high, shifts, 0)
        sizes = np.abs(np.vstack([linear, model.jacobian_at_x.toarray()])[:, self.free]) @ self.lengths

        def side(kind: str, rows: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, Any]:
            """sign * (limit - value) is to be at least zero, or zero."""
            factors = sign / sizes[rows]

            def room(d: np.ndarray) -> np.ndarray:
                y = self.design(d)
                values = np.append(linear @ y, model.values(y) + shifts)
                return -finite(factors * (values - limits)[rows])

            def jacobian(d: np.ndarray) -> np.ndarray:
                matrix = np.vstack([linear, model.dense_jacobian(self.design(d))])
                return -factors[:, None] * matrix[rows][:, self.free] * self.lengths

            return {"type": kind, "fun": room, "jac": jacobian}

        is_equality = self.low == self.high
        kinds = [
            ("eq", is_equality, self.high, 1),
            ("ineq", ~is_equality, self.high, 1),
            ("ineq", ~is_equality, self.low, -1),
        ]
        constraints = []
        for kind, is_of_kind, limits, sign in kinds:
            rows = np.flatnonzero(is_of_kind & np.isfinite(limits) & (sizes > 0))
            if len(rows):
                constraints.append(side(kind, rows, limits, sign))
        return constraints


def finite(values: np.ndarray) -> np.ndarray:
    """Within FAR of zero, with FAR for NaN."""
    return np.fmax(np.fmin(values, FAR), -FAR)
