"""What a step is worth: the exact penalty function f + sum(penalty * violation).

A restoration step is judged by the violations alone.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import Step
from chanceopt.methods.sqp.subproblem import Subproblem

# A step descends on the merit function if each penalty exceeds its multiplier. Far above it, good steps
# along a curved constraint are rejected.
LEAST_PENALTY, MOST_PENALTY = 1.2, 4.0  # times the multiplier


class Merit(NamedTuple):
    weight: float  # of the objective
    penalties: np.ndarray
    constraint_multipliers: np.ndarray  # the step's multipliers, summed for each constraint
    value: float  # before the step
    predicted: float  # the reduction that the model promises for the step
    change: float = 0.0  # of the objective alone, by the model
    error: float = 0.0  # how much the objective owes to the luck of the sample
    noise: float = 0.0  # and how much to the missing digits of the functions

    @classmethod
    def of(cls, problem: Subproblem, state: State, step: Step, level_within_error: bool) -> "Merit":
        """Where the constraints need hold only `rough`ly, a violation costs no more than it must."""
        point, linearisations = state.point, state.linearisations
        modelled = linearisations.highest(linearisations.after(step.d), otherwise=point.values)
        mended = point.violations - problem.violations(modelled)
        if step.restoring:
            ones = np.ones_like(mended)
            return cls(0.0, ones, 0 * ones, float(point.violations.sum()), float(mended.sum()))
        constraint_multipliers = np.bincount(
            linearisations.constraint_index, step.multipliers, len(mended)
        ).astype(float, copy=False)
        size = np.abs(constraint_multipliers)
        halfway = 0.5 * (state.penalties + size)  # Powell's rule
        eased = np.minimum(np.maximum(halfway, LEAST_PENALTY * size), MOST_PENALTY * size)
        penalties = np.where(size > 0, LEAST_PENALTY * size if level_within_error else eased, state.penalties)
        change = float(step.d @ (state.gradient + 0.5 * state.curvature.hessian.times(step.d)))
        value, predicted = point.f + float(penalties @ point.violations), float(penalties @ mended) - change
        error = float(size @ point.errors)
        noise = problem.objective.noise + float(size @ problem.margins)
        return cls(1.0, penalties, constraint_multipliers, value, predicted, change, error, noise)

    def ratio(self, f: float, violations: np.ndarray) -> float:
        """The actual reduction over the predicted one. Noise is added to both (Sun and Nocedal, 2023)."""
        actual = self.value - (self.weight * f + float(self.penalties @ violations))
        return (
            (actual + self.noise) / (self.predicted + self.noise) if self.predicted + self.noise > 0 else -1.0
        )
