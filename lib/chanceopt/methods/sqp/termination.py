"""When a descent ends, and with which status. `descend` applies these tests, in this order.

At the start (`can_start`): STALLED if f, a constraint or the gradient of f is not finite.

Each iteration raises if the time is up, and then proposes a step. Before that step is tried, let

    interior    =  step.length < AT_RADIUS * state.radius
    conclusive  =  interior or state.rejected is not None
    stuck       =  step.length == 0 or state.radius < MIN_RADIUS * (1 + max |x / scale|)
    least_gain  =  max(tolerance.share * merit.sampling_error, tolerance.least, rounding, merit.noise)

where `Tolerance` has the details of the last. The first of these cases that applies decides
(`status_before_step`).

    1. merit.predicted is not finite:                                            STALLED
    2. not point.satisfied, and a violated constraint has no finite gradient:    STALLED
    3. not point.satisfied, and step.restoring:
           stuck, or conclusive and merit.predicted <= STATIONARY * merit.value: INFEASIBLE
           otherwise:                                                            go on
    4. stuck, or conclusive and merit.predicted <= least_gain:
           point.satisfied:                                                      CONVERGED
           a violated constraint has a zero gradient:                            INFEASIBLE
           not tolerance.exact:                                                  CONVERGED
           stuck:                                                                INFEASIBLE
           otherwise:                                                            go on
    5. otherwise:                                                                go on

Such a status is put off where the model itself may hide a gain. The iteration then changes the
model instead of trying the step:

    state.curvature.guessed:                                    the curvature is flattened
    a cut is active, and f < f_at_last_drop - least_gain:       all cuts are dropped (`cuts_may_hide_gain`)

After the step (`has_run_away`): if |(x - x0) / scale| > MAX_DISTANCE in a variable with no bound ahead, the
descent ends as UNBOUNDED, INFEASIBLE or STALLED (`runaway_status`).

After `iteration_limit` iterations: INFEASIBLE if the last step was restoring, and otherwise OUT_OF_BUDGET.
"""

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import AT_RADIUS, Step
from chanceopt.methods.sqp.subproblem import Point
from chanceopt.problem.region import Region
from chanceopt.results.result import Status

# Even without sampling error, a gain counts only above
#     rounding = GRADIENT_TOLERANCE * sum |gradient|
#              + CURVATURE_TOLERANCE * curvature.typical * min(1, max |x / scale|)**2
#              + OBJECTIVE_TOLERANCE * |f|.
GRADIENT_TOLERANCE = 1e-8
CURVATURE_TOLERANCE = 1e-11
OBJECTIVE_TOLERANCE = 1e-14
# The violation is stationary if a restoration step predicts a reduction <= STATIONARY * sum(violations).
STATIONARY = 1e-4
# With radius < MIN_RADIUS * (1 + max |x / scale|), a step changes x by little more than rounding.
MIN_RADIUS = 1e-14
# A constraint jumps if it rises by more than JUMP_FACTOR times what its steepest linearisation allows.
JUMP_FACTOR = 2
# A descent that has moved a variable by more than MAX_DISTANCE * scale is taken to have no limit.
MAX_DISTANCE = 1e13
# With n variables, iteration_limit = min(BASE_ITERATIONS + ITERATIONS_PER_VARIABLE * n, MAX_ITERATIONS).
BASE_ITERATIONS = 300
ITERATIONS_PER_VARIABLE = 10
MAX_ITERATIONS = 1300


@dataclass(frozen=True)
class Tolerance:
    """How small a predicted gain ends a descent, and how well the constraints must hold by then."""

    # A gain <= share * merit.sampling_error is not worth a step.
    share: float
    # Nor is a gain <= least, in units of the objective.
    least: float = 0.0
    # If True, only a point at which all constraints hold is CONVERGED: the descent goes on until they do,
    # however small the gain. It also solves each quadratic programme to full accuracy. If False, a violation
    # may remain whose removal is not worth a step.
    exact: bool = False

    def least_gain(self, state: State, merit: Merit, scale: np.ndarray) -> float:
        """The predicted gain at or below which a step is not worth taking."""
        point = state.point
        extent = min(1.0, scaled_norm(point.x, scale))
        rounding = (
            GRADIENT_TOLERANCE * np.abs(state.gradient).sum()
            + CURVATURE_TOLERANCE * state.curvature.typical * extent**2
            + OBJECTIVE_TOLERANCE * abs(point.f)
        )
        return float(max(self.share * merit.sampling_error, self.least, rounding, merit.noise))


def iteration_limit(variables: int) -> int:
    """Unless the caller of `descend` sets its own."""
    return min(BASE_ITERATIONS + ITERATIONS_PER_VARIABLE * variables, MAX_ITERATIONS)


def can_start(state: State) -> bool:
    return state.point.finite and bool(np.isfinite(state.gradient).all())


def status_before_step(
    state: State, step: Step, merit: Merit, tolerance: Tolerance, scale: np.ndarray
) -> Status | None:
    """The status, if the descent should end rather than try this step, by the cases above."""
    point = state.point
    if not math.isfinite(merit.predicted):
        return Status.STALLED
    if not point.satisfied and has_violation_without_gradient(state):
        return Status.STALLED

    stuck = step.length == 0 or state.radius < MIN_RADIUS * (1 + scaled_norm(point.x, scale))
    # A small prediction says nothing while the radius limits the step and may yet grow.
    conclusive = is_interior(step, state.radius) or state.rejected is not None
    if step.restoring and not point.satisfied:
        stationary = merit.predicted <= STATIONARY * merit.value
        return Status.INFEASIBLE if stuck or (conclusive and stationary) else None

    negligible = merit.predicted <= tolerance.least_gain(state, merit, scale)
    if not (stuck or (conclusive and negligible)):
        return None
    if point.satisfied:
        return Status.CONVERGED
    if has_violation_with_zero_gradient(state):
        return Status.INFEASIBLE
    if not tolerance.exact:
        return Status.CONVERGED
    return Status.INFEASIBLE if stuck else None


def cuts_may_hide_gain(state: State, step: Step, least_gain: float, f_at_last_drop: float) -> bool:
    """Whether a cut is active, and f has fallen by more than `least_gain` since the cuts were last dropped.

    A cut may exclude feasible points, if its constraint is not convex.
    """
    has_gained = state.point.f < f_at_last_drop - least_gain
    return has_gained and bool(state.linearisations.is_cut[step.is_active].any())


def has_run_away(x: np.ndarray, x0: np.ndarray, scale: np.ndarray, region: Region) -> bool:
    return unbounded_distance(x - x0, scale, region) > MAX_DISTANCE


def unbounded_distance(move: np.ndarray, scale: np.ndarray, region: Region) -> float:
    """max |move / scale| over the variables that have no bound ahead."""
    ahead = np.where(move > 0, region.upper, region.lower)
    return scaled_norm(move * np.isinf(ahead), scale)


def runaway_status(state: State, step: Step, start: Point) -> Status:
    """The status of a descent that `step` has taken further than MAX_DISTANCE from its start."""
    if step.restoring or has_violation_with_zero_gradient(state):
        return Status.INFEASIBLE
    return Status.UNBOUNDED if state.point.f < start.f else Status.STALLED


def status_at_iteration_limit(last_step: Step) -> Status:
    return Status.INFEASIBLE if last_step.restoring else Status.OUT_OF_BUDGET


def has_violation_without_gradient(state: State) -> bool:
    """Whether a violated constraint has no linearisation, which means that its gradient is not finite."""
    violated = state.point.violations > 0
    violated[state.linearisations.constraint_index] = False
    return bool(violated.any())


def has_violation_with_zero_gradient(state: State) -> bool:
    """Whether a violated constraint, or a violated piece of one, has no nonzero gradient to reduce it by."""
    model = state.linearisations
    is_flat = model.l1_norms == 0
    violated = state.point.violations > 0
    violated[model.constraint_index[~is_flat]] = False
    return bool(violated.any() or (is_flat & (model.value > 0)).any())


def is_collapsed(state: State, step: Step) -> bool:
    """Whether the trust region has collapsed: a rejection shrank it, and it still limits the last step."""
    return state.rejected is not None and step.length >= AT_RADIUS * state.radius


def is_at_discontinuity(state: State, step: Step, merit: Merit, scale: np.ndarray, equal: np.ndarray) -> bool:
    """Whether the trust region collapsed at the edge of a function's domain, or at a jump in a constraint.

    The constraint is an inequality that holds and has no multiplier, yet fails at the rejected point.
    """
    if state.rejected is None or not is_collapsed(state, step):
        return False
    point = state.point
    rejected = state.rejected
    if not rejected.finite:
        return True
    model = state.linearisations
    steepest = model.max_by_constraint(model.l1_norms, default=np.zeros(len(point.values)))
    continuous_rise = JUMP_FACTOR * scaled_norm(rejected.x - point.x, scale) * steepest
    newly_violated = (rejected.values > 0) & (point.values <= 0)
    inactive = (merit.constraint_multipliers == 0) & ~equal
    return bool((newly_violated & inactive & (rejected.values - point.values > continuous_rise)).any())


def is_interior(step: Step, radius: float) -> bool:
    """Whether the step is not limited by the trust region."""
    return step.length < AT_RADIUS * radius


def scaled_norm(x: np.ndarray, scale: np.ndarray) -> float:
    return float(np.abs(x / scale).max())
