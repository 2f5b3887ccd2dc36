"""What a step is worth: the exact penalty function f + sum(penalty * violation).

A restoration step is judged by the violations alone.
"""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.sqp.state import State
from chanceopt.methods.auto.sqp.step import Step
from chanceopt.methods.auto.sqp.subproblem import Subproblem

# A step descends on the merit function if each penalty exceeds its multiplier. Far above it, good steps
# along a curved constraint are rejected.
LEAST_PENALTY, MOST_PENALTY = 1.2, 4.0  # times the multiplier


@dataclass(frozen=True, eq=False)
class Merit:
    problem: Subproblem
    weight: float  # of the objective
    penalties: np.ndarray
    prices: np.ndarray  # the step's multipliers, summed for each constraint
    predicted: float  # the reduction that the model promises for the step
    change: float  # of the objective alone, by the model
    error: float  # how much the objective owes to the luck of the sample
    noise: float  # and how much to the missing digits of the functions

    @classmethod
    def of(cls, problem: Subproblem, state: State, step: Step) -> "Merit":
        point, planes = state.point, state.planes
        modelled = planes.highest(planes.after(step.d), otherwise=point.values)
        mended = problem.violations(point.values) - problem.violations(modelled)
        if step.restoring:
            return cls(
                problem, 0.0, np.ones_like(mended), np.zeros_like(mended), float(mended.sum()), 0.0, 0.0, 0.0
            )
        prices = np.bincount(planes.owner, step.multipliers, len(mended)).astype(float)
        size = np.abs(prices)
        # Powell's rule: halfway down to the multiplier.
        eased = np.minimum(
            np.maximum(0.5 * (state.penalties + size), LEAST_PENALTY * size), MOST_PENALTY * size
        )
        penalties = np.where(size > 0, eased, state.penalties)
        change = float(step.d @ (state.slope + 0.5 * state.curvature.hessian.times(step.d)))
        error = size @ np.concatenate([reading.errors for reading in point.readings])
        noise = problem.objective.noise + size @ problem.margins
        return cls(
            problem,
            1.0,
            penalties,
            prices,
            float(penalties @ mended) - change,
            change,
            float(error),
            float(noise),
        )

    def __call__(self, f: float, values: np.ndarray) -> float:
        return self.weight * f + float(self.penalties @ self.problem.violations(values))

    def ratio(self, state: State, f: float, values: np.ndarray) -> float:
        """The actual reduction over the predicted one. Noise is added to both (Sun and Nocedal, 2023)."""
        actual = self(state.point.f, state.point.values) - self(f, values)
        return (
            (actual + self.noise) / (self.predicted + self.noise) if self.predicted + self.noise > 0 else -1.0
        )
