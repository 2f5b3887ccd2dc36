"""The merit function that judges a step: the exact l1 penalty function

    f + penalties @ violations,

with a penalty for each constraint. A restoration step is judged by sum(violations) alone.
Nocedal and Wright (2006), section 15.4.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import AT_RADIUS, Step
from chanceopt.methods.sqp.subproblem import Subproblem

# penalty >= MIN_PENALTY_FACTOR * |multiplier|. A step is a descent direction of the merit function if each
# penalty exceeds its multiplier.
MIN_PENALTY_FACTOR = 1.2
# penalty <= MAX_PENALTY_FACTOR * |multiplier|. Far above the multiplier, good steps along a curved
# constraint are rejected.
MAX_PENALTY_FACTOR = 4.0
# While the trust region limits the step, penalty >= |gradient| where the violation is this many units.
FAR_OUTSIDE = 100


class Merit(NamedTuple):
    """The merit function for one step, and what the model predicts of that step."""

    objective_weight: float  # 1, or 0 for a restoration step
    penalties: np.ndarray
    constraint_multipliers: np.ndarray  # the step's multipliers, summed for each constraint
    value: float  # before the step
    predicted: float  # the model's reduction of that value
    sampling_error: float = 0.0  # of the optimal f: |constraint_multipliers| @ the standard errors
    noise: float = 0.0  # its numerical error: the objective's noise + |constraint_multipliers| @ margins

    @classmethod
    def of(cls, problem: Subproblem, state: State, step: Step) -> "Merit":
        point = state.point
        model = state.linearisations
        predicted_values = model.max_by_constraint(model.values_after(step.d), default=point.values)
        violation_reductions = point.violations - problem.violations(predicted_values)
        count = len(point.values)
        if step.restoring:
            return cls(
                objective_weight=0.0,
                penalties=np.ones_like(violation_reductions),
                constraint_multipliers=np.zeros(count),
                value=float(point.violations.sum()),
                predicted=float(violation_reductions.sum()),
            )

        multipliers = np.bincount(model.constraint_index, weights=step.multipliers, minlength=count)
        multipliers = multipliers.astype(float, copy=False)  # without any row, bincount gives integers
        magnitudes = np.abs(multipliers)
        penalties = updated_penalties(state.penalties, magnitudes)
        if step.length >= AT_RADIUS * state.radius:
            # The trust region then takes the multipliers' place. With a penalty near zero, any violation
            # would be accepted, and a bounded problem would seem unbounded.
            is_far_outside = point.violations > FAR_OUTSIDE
            least = np.linalg.norm(state.gradient) * is_far_outside
            penalties = np.maximum(penalties, least)
        hessian = state.curvature.hessian
        objective_change = float(step.d @ (state.gradient + 0.5 * hessian.times(step.d)))
        return cls(
            objective_weight=1.0,
            penalties=penalties,
            constraint_multipliers=multipliers,
            value=point.f + float(penalties @ point.violations),
            predicted=float(penalties @ violation_reductions) - objective_change,
            sampling_error=float(magnitudes @ point.errors),
            noise=problem.objective.noise + float(magnitudes @ problem.margins),
        )

    def ratio(self, f: float, violations: np.ndarray) -> float:
        """The actual reduction over the predicted one, with an allowance added to both.

        That is the noise (Sun and Nocedal, 2023). A step that only establishes its margins predicts a loss,
        and may lose up to twice as much. To reject it would end the descent just outside the constraints.
        """
        trial_value = self.objective_weight * f + float(self.penalties @ violations)
        actual = self.value - trial_value
        allowance = max(self.noise, -2 * self.predicted)
        if self.predicted + allowance > 0:
            return (actual + allowance) / (self.predicted + allowance)
        return -1.0


def updated_penalties(penalties: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Powell's rule: each penalty moves halfway to the magnitude of its multiplier, within the two factors.

    A constraint without a multiplier keeps its penalty.
    """
    halfway = 0.5 * (penalties + magnitudes)
    updated = np.minimum(
        np.maximum(halfway, MIN_PENALTY_FACTOR * magnitudes), MAX_PENALTY_FACTOR * magnitudes
    )
    return np.where(magnitudes > 0, updated, penalties)
