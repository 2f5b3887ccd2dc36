"""The loop of trust-region SQP: propose a step, judge it by the merit function, and update the model.

With ratio = actual reduction / predicted reduction of the merit function, and length = max |d|:

    ratio > GOOD_RATIO          accepted; the radius is clipped to [MIN_GROWTH, MAX_GROWTH] * length
    ratio > ACCEPTABLE_RATIO    accepted; the radius stays
    otherwise                   rejected; the radius becomes SHRINK * length

`after_rejection` keeps the radius if the model only lacked some rows. `termination` says when the loop ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.sqp import bundle, matrices, termination
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.linearisations import Linearisations
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import Step, propose
from chanceopt.methods.sqp.subproblem import Point, Subproblem
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status
from chanceopt.solving.history import LOG

# The rules for the ratio and the radius, as stated above.
ACCEPTABLE_RATIO = 0.05
GOOD_RATIO = 0.5
MIN_GROWTH = 4.0
MAX_GROWTH = 100.0
SHRINK = 0.5
# In place of SHRINK, after a step that left the domain of a function.
SHRINK_INTO_DOMAIN = 0.25
# Where f rises, BFGS is told of a change in its gradient of at most MAX_GRADIENT_CHANGE * max |gradient|.
MAX_GRADIENT_CHANGE = 20
# A quadratic programme is solved to within QP_ACCURACY * |the previous step's predicted reduction|.
QP_ACCURACY = 1e-3
# The first Hessian is sigma * I. This is sigma where the objective's gradient is zero, and so suggests none.
DEFAULT_SIGMA = 1e-6


@dataclass(frozen=True, eq=False)
class SqpResult:
    """Where a descent ended, and what the next one can start from."""

    problem: Subproblem
    status: Status
    state: State
    active: Linearisations  # those with a multiplier in the last proposed step
    multipliers: np.ndarray  # of the active linearisations
    constraint_multipliers: np.ndarray  # the same, summed for each constraint
    sampling_error: float = 0.0  # of the objective
    least_gain: float = 0.0  # the predicted gain at or below which a step was not worth taking
    collapsed: bool = False  # whether the radius limited the last step, and had not grown since a rejection
    at_discontinuity: bool = False  # whether it did so at a jump in a constraint, or the edge of a domain

    @property
    def point(self) -> Point:
        return self.state.point

    @property
    def x(self) -> np.ndarray:
        return self.point.x


def descend(
    problem: Subproblem,
    x: np.ndarray,
    tolerance: Tolerance,
    curvature: Curvature | None = None,
    radius: float = 1.0,
    likely_active: Sequence[int] = (),
    steps: int | None = None,
) -> SqpResult:
    """Run the SQP from x.

    `curvature`, `radius` and `likely_active` are a warm start: the last has keys of linearisations.
    `steps` replaces the iteration limit.
    """
    start = initial_state(problem, x, curvature, radius, likely_active)
    result = iterate(problem, start, tolerance, steps or termination.iteration_limit(len(x)))
    steps_taken = "1 step" if result.state.steps == 1 else f"{result.state.steps} steps"
    LOG.info("%s: %s, %s, objective %.6g", problem.name, steps_taken, result.status, result.point.f)
    return result


def iterate(problem: Subproblem, start: State, tolerance: Tolerance, steps: int) -> SqpResult:
    if not termination.can_start(start):
        return result_without_multipliers(problem, Status.STALLED, start)

    x = start.point.x
    state = start
    qp_accuracy = np.inf
    f_at_last_drop = np.inf  # f where the cuts were last dropped
    for _ in range(steps):
        problem.check()  # raises if the time is up
        step = propose(problem, state, 0.0 if tolerance.exact else qp_accuracy)
        merit = Merit.of(problem, state, step)
        state_before_step = state
        status = termination.status_before_step(state, step, merit, tolerance, problem.scale)
        if status is not None:
            least_gain = tolerance.least_gain(state, merit, problem.scale)
            if state.curvature.guessed:
                state = state._replace(curvature=state.curvature.flattened())
            elif termination.cuts_may_hide_gain(state, step, least_gain, f_at_last_drop):
                f_at_last_drop = state.point.f
                state = state._replace(linearisations=state.linearisations.without_cuts())
            else:
                return result_of(problem, status, tolerance, state, step, merit)
            continue

        state = try_step(problem, state, step, merit)._replace(steps=state.steps + 1)
        LOG.debug("step %d: objective %.6g, radius %.3g", state.steps, state.point.f, state.radius)
        qp_accuracy = QP_ACCURACY * abs(merit.predicted)
        if termination.has_run_away(state.point.x, x, problem.scale, problem.region):
            status = termination.runaway_status(state, step, start.point)
            # Unless the problem is unbounded, the distant point is no better than the start.
            end = state if status == Status.UNBOUNDED else start._replace(steps=state.steps)
            return result_without_multipliers(problem, status, end)

    status = termination.status_at_iteration_limit(step)
    return replace(result_of(problem, status, tolerance, state_before_step, step, merit), state=state)


def initial_state(
    problem: Subproblem,
    x: np.ndarray,
    curvature: Curvature | None,
    radius: float,
    likely_active: Sequence[int],
) -> State:
    point = problem.at(x)
    gradient = problem.gradient(x)
    if curvature is None:
        # With this sigma, the step -gradient / sigma just reaches the trust radius.
        sigma = float(np.abs(gradient).max() / radius)
        if not 0 < sigma < np.inf:
            sigma = DEFAULT_SIGMA
        curvature = Curvature(sigma, guessed=True, known=problem.objective.hessian)
    penalties = np.full(len(point.values), float(np.linalg.norm(gradient)))
    return State(point, gradient, problem.linearisations(point, likely_active), curvature, radius, penalties)


def result_of(
    problem: Subproblem, status: Status, tolerance: Tolerance, state: State, step: Step, merit: Merit
) -> SqpResult:
    """At `state`, with the multipliers of the step that was proposed there."""
    return SqpResult(
        problem,
        status,
        state,
        active=state.linearisations[step.is_active],
        multipliers=step.multipliers[step.is_active],
        constraint_multipliers=merit.constraint_multipliers,
        sampling_error=merit.sampling_error,
        least_gain=tolerance.least_gain(state, merit, problem.scale),
        collapsed=termination.is_collapsed(state, step),
        at_discontinuity=termination.is_at_discontinuity(state, step, merit, problem.scale, problem.equal),
    )


def result_without_multipliers(problem: Subproblem, status: Status, state: State) -> SqpResult:
    return SqpResult(
        problem,
        status,
        state,
        active=Linearisations.none(len(state.gradient)),
        multipliers=np.empty(0),
        constraint_multipliers=np.zeros(len(state.penalties)),
    )


def try_step(problem: Subproblem, state: State, step: Step, merit: Merit) -> State:
    """Evaluate the trial point, and accept or reject it. Either way, its gradients improve the model."""
    trial = problem.at(step.x)
    if not trial.finite:
        return state._replace(radius=SHRINK_INTO_DOMAIN * step.length, rejected=trial)
    active = state.linearisations[step.is_active]
    gradient = problem.gradient(trial.x)
    at_trial = problem.linearisations(trial, active.keys_without_cuts)
    if not has_finite_gradients(trial, gradient, at_trial, active):
        return state._replace(radius=SHRINK * step.length, rejected=trial)

    if not step.restoring:
        y_constraints = constraint_gradient_change(state.linearisations, at_trial, step)
        y_objective = objective_gradient_change(state, trial, gradient)
        curvature = state.curvature.updated(step.d, y_objective, y_constraints)
        state = state._replace(curvature=curvature, penalties=merit.penalties)

    ratio = merit.ratio(trial.f, trial.violations)
    if ratio > ACCEPTABLE_RATIO:
        problem.report(trial)
        model = bundle.model_after_acceptance(at_trial, active, step.d, trial.values)
        return after_acceptance(state, step, ratio, trial, gradient, model)
    return after_rejection(problem, state, step, merit, trial, at_trial)


def has_finite_gradients(
    trial: Point, gradient: np.ndarray, at_trial: Linearisations, active: Linearisations
) -> bool:
    """Whether the objective has one at the trial point, and so has each active constraint that fails there.

    A constraint whose gradient is not finite has no row in `at_trial`.
    """
    indices = active.constraint_index
    violated = set(indices[trial.values[indices] > 0].tolist())
    return bool(np.isfinite(gradient).all()) and violated.issubset(at_trial.constraint_index.tolist())


def objective_gradient_change(state: State, trial: Point, gradient: np.ndarray) -> np.ndarray:
    """Up to the trial point, where the objective has this `gradient`.

    A step that runs into a wall, as of a stiff penalty or an exponential, finds a curvature that x is far
    from having. In full, that would stop every further step, so it is learnt a little at a time.
    """
    change = gradient - state.gradient
    largest = MAX_GRADIENT_CHANGE * np.abs(state.gradient).max()
    if trial.f > state.point.f and state.curvature.known is None and np.abs(change).max() > largest:
        return change * largest / np.abs(change).max()
    return change


def constraint_gradient_change(before: Linearisations, after: Linearisations, step: Step) -> np.ndarray:
    """The constraints' part of the change in the Lagrangian's gradient, over a step from `before`.

    Only the pieces that are linearised at both points contribute.
    """
    multipliers = step.multipliers
    over_kinks = np.zeros(len(step.d))
    row_after = {key: row for row, key in enumerate(after.key.tolist())}
    weights_before = np.zeros(len(before))
    weights_after = np.zeros(len(after))
    for row in multipliers.nonzero()[0].tolist():
        key = int(before.key[row])
        if key in before.kinks and key in after.kinks:
            over_kinks += multipliers[row] * unmodelled_change(before, row, after, row_after[key], step.d)
        elif key in row_after:
            weights_before[row] = multipliers[row]
            weights_after[row_after[key]] = multipliers[row]
    total_after = matrices.times(after.gradient.T, weights_after)
    return total_after - matrices.times(before.gradient.T, weights_before) + over_kinks


def unmodelled_change(
    before: Linearisations, row: int, after: Linearisations, row_after: int, d: np.ndarray
) -> np.ndarray:
    """The change y in the gradient of a row with kinks, less the share that those kinks account for.

    What the model missed of the value is the curvature's part, d'y / 2. With all of y, the kinks would count
    twice, and the steps would be too short.
    """
    y = after.smoothed_gradient(row_after) - before.smoothed_gradient(row)
    missed = after.value[row_after] - before.values_after(d)[row]
    curvature = float(d @ y)
    share = np.clip(2 * missed / curvature, 0, 1) if curvature > 0 else 0.0
    return share * y


def after_acceptance(
    state: State, step: Step, ratio: float, trial: Point, gradient: np.ndarray, model: Linearisations
) -> State:
    radius = state.radius
    rejected = state.rejected
    if ratio > GOOD_RATIO:
        radius = min(max(radius, MIN_GROWTH * step.length), MAX_GROWTH * step.length)
        rejected = None
    return State(trial, gradient, model, state.curvature, radius, state.penalties, rejected)


def after_rejection(
    problem: Subproblem, state: State, step: Step, merit: Merit, trial: Point, at_trial: Linearisations
) -> State:
    """Add to the model what it missed at the trial point.

    The radius shrinks, unless the step would have been accepted but for pieces that the model lacked.
    """
    rejection = bundle.RejectedStep(state.point, state.linearisations, step.d, trial, at_trial)
    missing = rejection.missing_pieces()
    model = state.linearisations + missing
    if len(missing):
        violations = problem.violations(rejection.values_of_modelled_pieces())
        if merit.ratio(trial.f, violations) > ACCEPTABLE_RATIO:
            return state._replace(linearisations=model)
    return state._replace(
        linearisations=model + rejection.cuts(problem.equal),
        radius=SHRINK * step.length,
        rejected=trial,
    )
