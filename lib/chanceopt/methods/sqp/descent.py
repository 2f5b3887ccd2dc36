"""The loop of trust-region SQP: propose a step, judge it by the merit function, and update the model.

As in a bundle method, a rejected step leaves planes behind. They carry the descent along the kinks of a
nonsmooth g, and they bring in the constraints that had seemed too far to matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.sqp import matrices, termination
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.linearisations import Linearisations, among
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import Step, propose
from chanceopt.methods.sqp.subproblem import Point, Subproblem
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# Ratios of the actual reduction to the predicted one.
ACCEPTABLE, GOOD, BETTER_THAN_PREDICTED = 0.05, 0.5, 1.15
# The next radius, in lengths of the step: at least and at most after a good one, after a rejected one, and
# after one that left the domain of a function.
GROW, MOST_GROWTH, SHRINK, SHRINK_INTO_DOMAIN = 4.0, 100.0, 0.5, 0.25
STEPS, STEPS_PER_VARIABLE, MOST_STEPS = 300, 10, 1300  # after which a descent is out of budget
QP_ACCURACY = 1e-3  # of the last predicted reduction
TELLING = 0.5  # a plane becomes a cut if it shows this share of the violation that the model missed
FLAT_CURVATURE = 1e-6  # the first guess where the objective has no slope to go by


@dataclass(frozen=True, eq=False)
class SqpResult:
    """Where a descent ended, and what the next one can start from."""

    problem: Subproblem
    status: Status
    state: State
    active: Linearisations
    multipliers: np.ndarray  # of the active planes
    constraint_multipliers: np.ndarray  # the same, summed for each constraint
    error: float = 0.0  # how much the objective owes to the luck of the sample
    least_gain: float = 0.0  # below which it ended
    collapsed: bool = False  # whether it ended because its steps were rejected, however short
    at_discontinuity: bool = False  # whether what rejected them was a jump in g, or the edge of a domain

    @property
    def point(self) -> Point:
        return self.state.point

    @property
    def x(self) -> np.ndarray:
        return self.state.point.x

    def gain(self, other: Point) -> float:
        """Of another point, in the Lagrangian, which credits the room that it has in a binding constraint."""
        here, priced = self.point, self.constraint_multipliers != 0
        return float(
            here.f
            - other.f
            + self.constraint_multipliers[priced] @ (here.values[priced] - other.values[priced])
        )


def descend(
    problem: Subproblem,
    x: np.ndarray,
    tolerance: Tolerance,
    curvature: Curvature | None = None,
    radius: float = 1.0,
    wanted: Sequence[int] = (),
    steps: int | None = None,
    to_beat: float = np.inf,
) -> SqpResult:
    """`wanted` has the keys of planes that are likely to bind. It gives up if not even the model's optimum
    is below `to_beat`."""
    state = first = initial(problem, x, curvature, radius, wanted)
    if not (state.point.finite and np.isfinite(state.gradient).all()):
        return unmoved(problem, Status.STALLED, state)
    accuracy, f_without_cuts = np.inf, np.inf
    for _ in range(steps or min(STEPS + STEPS_PER_VARIABLE * len(x), MOST_STEPS)):
        problem.check()
        step = propose(problem, state, 0.0 if tolerance.exact else accuracy)
        merit = Merit.of(problem, state, step, tolerance.level_within_error)
        last = state, step, merit
        if termination.cannot_beat(state, step, merit, to_beat):
            return ended(problem, Status.OUT_OF_BUDGET, tolerance, *last)
        if status := termination.ending(problem, state, step, merit, tolerance):
            gained = state.point.f < f_without_cuts - tolerance.least_gain(problem, state, merit)
            if state.curvature.guessed:  # it may be only the guess that makes the step promise so little
                state = state._replace(curvature=state.curvature.flattened())
            elif (
                gained and state.linearisations.is_cut[step.multipliers != 0].any()
            ):  # or cuts, if g is not convex
                f_without_cuts = state.point.f
                state = state._replace(linearisations=state.linearisations[~state.linearisations.is_cut])
            else:
                return ended(problem, status, tolerance, *last)
            continue
        state, accuracy = iterated(problem, state, step, merit, tolerance), QP_ACCURACY * abs(merit.predicted)
        if termination.runs_away(problem, state, x):
            if step.restoring or termination.beyond_repair(state):
                return unmoved(problem, Status.INFEASIBLE, first)  # nothing was gained out there
            if not state.point.f < first.point.f:
                return unmoved(problem, Status.STALLED, first)
            return unmoved(problem, Status.UNBOUNDED, state)
    return replace(
        ended(problem, Status.INFEASIBLE if step.restoring else Status.OUT_OF_BUDGET, tolerance, *last),
        state=state,
    )


def initial(
    problem: Subproblem, x: np.ndarray, curvature: Curvature | None, radius: float, wanted: Sequence[int]
) -> State:
    point, slope = problem.at(x), problem.gradient(x)
    steepness = float(np.linalg.norm(slope))
    sigma = np.abs(slope).max() / radius  # with which the steepest variable would just reach the radius
    if curvature is None:
        sigma = float(sigma) if 0 < sigma < np.inf else FLAT_CURVATURE
        curvature = Curvature(sigma, guessed=True, known=problem.objective.hessian)
    penalties = np.full(len(point.values), steepness)
    return State(point, slope, problem.linearisations(point, wanted), curvature, radius, penalties)


def unmoved(problem: Subproblem, status: Status, state: State) -> SqpResult:
    none = Linearisations.none(len(state.gradient))
    return SqpResult(problem, status, state, none, np.empty(0), np.zeros(len(state.penalties)))


def ended(
    problem: Subproblem, status: Status, tolerance: Tolerance, state: State, step: Step, merit: Merit
) -> SqpResult:
    active = step.multipliers != 0
    return SqpResult(
        problem,
        status,
        state,
        state.linearisations[active],
        step.multipliers[active],
        merit.constraint_multipliers,
        merit.error,
        tolerance.least_gain(problem, state, merit),
        termination.collapsed(state, step),
        termination.at_discontinuity(problem, state, step, merit),
    )


def iterated(problem: Subproblem, state: State, step: Step, merit: Merit, tolerance: Tolerance) -> State:
    """Try the step, and take it or learn from it."""
    trial, active = problem.at(step.x), state.linearisations[step.multipliers != 0]
    if not trial.finite:
        return state._replace(radius=SHRINK_INTO_DOMAIN * step.length, rejected=trial)
    slope, linearisations = problem.gradient(trial.x), problem.linearisations(trial, active.scenario_keys)
    violated = set(active.constraint_index[trial.values[active.constraint_index] > 0].tolist())
    if not (np.isfinite(slope).all() and violated.issubset(linearisations.constraint_index.tolist())):
        return state._replace(radius=SHRINK * step.length, rejected=trial)  # a gradient there is not finite
    if not step.restoring:
        curvature = updated_curvature(state, step, slope, linearisations)
        state = state._replace(curvature=curvature, penalties=merit.penalties)
    ratio = merit.ratio(trial.f, trial.violations)
    if ratio > ACCEPTABLE or mends(problem, state, merit, tolerance, trial):
        problem.report(trial)
        return accepted(
            state, step, ratio, trial, slope, with_old_planes(linearisations, active, step, trial)
        )
    return rejected(problem, state, step, merit, trial, linearisations)


def mends(problem: Subproblem, state: State, merit: Merit, tolerance: Tolerance, trial: Point) -> bool:
    """When nothing is left to gain but feasibility, the merit function cannot tell a step from rounding."""
    before, after = state.point.violations.sum(), trial.violations.sum()
    nothing_else = (
        merit.predicted <= tolerance.least_gain(problem, state, merit) and not state.point.satisfied
    )
    return bool(nothing_else and (trial.satisfied or after < GOOD * before))


def updated_curvature(
    state: State, step: Step, slope: np.ndarray, linearisations: Linearisations
) -> Curvature:
    """By the change of the Lagrangian's gradient over the step."""
    places = {key: place for place, key in enumerate(linearisations.key.tolist())}
    before, after = np.zeros(len(state.linearisations)), np.zeros(len(linearisations))
    for i in step.multipliers.nonzero()[0].tolist():
        if (place := places.get(int(state.linearisations.key[i]))) is not None:
            before[i] = after[place] = step.multipliers[i]
    turned = matrices.times(linearisations.gradient.T, after) - matrices.times(
        state.linearisations.gradient.T, before
    )
    return state.curvature.updated(step.d, slope - state.gradient, turned)


def with_old_planes(
    linearisations: Linearisations, active: Linearisations, step: Step, trial: Point
) -> Linearisations:
    """Add those of the last step's that are worth keeping: where a constraint has a kink, or is flat here."""
    count = len(trial.values)
    flat = np.bincount(linearisations.constraint_index, linearisations.reach, count) == 0
    kinked = np.bincount(active.constraint_index, active.is_cut, count) > 0
    if not (needed := (flat | kinked)[active.constraint_index]).any():
        return linearisations
    renewed = (
        among(active.key, linearisations.key)
        & (np.bincount(linearisations.constraint_index, minlength=count) > 1)[active.constraint_index]
    )
    return linearisations + active[needed & ~renewed].moved(step.d, trial.values).as_cuts()


def accepted(
    state: State, step: Step, ratio: float, trial: Point, slope: np.ndarray, linearisations: Linearisations
) -> State:
    radius, rejected = state.radius, state.rejected
    if ratio > GOOD:
        radius, rejected = min(max(radius, GROW * step.length), MOST_GROWTH * step.length), None
    overcautious = ratio > BETTER_THAN_PREDICTED or step.restoring
    return State(
        trial, slope, linearisations, state.curvature, radius, state.penalties, rejected, overcautious
    )


def rejected(
    problem: Subproblem, state: State, step: Step, merit: Merit, trial: Point, there: Linearisations
) -> State:
    """Keep the trial point's planes that show what the model missed. Shrink, unless it only lacked them."""
    foreseen = np.maximum(
        state.linearisations.highest(state.linearisations.after(step.d), np.zeros(len(trial.values))), 0
    )
    telling = there.value > ((1 - TELLING) * foreseen + TELLING * trial.values)[there.constraint_index]
    telling &= ~problem.equal[there.constraint_index]
    new = ~among(there.key, state.linearisations.key)
    added = there[new & (there.value > foreseen[there.constraint_index])].moved(-step.d, state.point.values)
    known = there[~new]
    without_added = problem.violations(known.highest(known.value, foreseen))
    if len(added) and merit.ratio(trial.f, without_added) > ACCEPTABLE:
        return state._replace(linearisations=state.linearisations + added, overcautious=False)
    cuts = there[telling & ~new].moved(-step.d, state.point.values).as_cuts()
    linearisations = state.linearisations + added + cuts
    return state._replace(
        linearisations=linearisations, radius=SHRINK * step.length, rejected=trial, overcautious=False
    )
