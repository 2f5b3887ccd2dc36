"""When a descent ends, and what it may then say of itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.step import Step
from chanceopt.methods.sqp.subproblem import Subproblem
from chanceopt.results.result import Status

# Without any sampling error, a gain counts above these shares of the slope, the curvature and f itself.
OF_SLOPE, OF_CURVATURE, OF_OBJECTIVE = 1e-8, 1e-11, 1e-14
UNVERIFIED = (
    0.05  # of the tolerance, for as long as the curvature may be too high and the predictions too low
)
AT_A_VERTEX = 1e-3  # of the tolerance, where the planes fix x: each step is Newton's, and doubles the digits
STATIONARY = 1e-4  # a restoration step that promises less than this share of the violation ends the descent
COLLAPSED = 1e-14  # a radius that no longer changes x
AT_RADIUS = 0.9  # a step of this share of the radius is limited by it
STEEPER = 2  # a constraint jumps if it rises so many times more than its steepest plane could
FAR = 1e13  # a design that has gone so many scales, and still improves, is taken to be unbounded


@dataclass(frozen=True)
class Tolerance:
    """A step is not worth taking if it gains less than `share` of the sampling error, or than `least`."""

    share: float
    least: float = 0.0
    exact: bool = False  # whether the descent goes on regardless until every constraint holds
    verify_curvature: bool = (
        False  # whether a prediction is trusted only once a step has borne the curvature out
    )
    level_within_error: bool = (
        False  # whether a sampled constraint need only come within its standard error of zero
    )

    def least_gain(self, problem: Subproblem, state: State, merit: Merit) -> float:
        extent = min(1.0, float(np.abs(state.point.x / problem.scale).max()))
        rounding = (
            OF_SLOPE * np.abs(state.gradient).sum()
            + OF_CURVATURE * state.curvature.size * extent**2
            + OF_OBJECTIVE * abs(state.point.f)
        )
        share = self.share * (UNVERIFIED if self.verify_curvature and state.overcautious else 1)
        return float(max(share * merit.error, self.least, rounding, merit.noise))


def ending(
    problem: Subproblem, state: State, step: Step, merit: Merit, tolerance: Tolerance
) -> Status | None:
    """The status, if the descent should end rather than take this step."""
    point = state.point
    if not math.isfinite(merit.predicted):
        return Status.STALLED
    stuck = step.length == 0 or state.radius < COLLAPSED * (1 + np.abs(point.x / problem.scale).max())
    # A small promise says nothing while it is the radius that limits it, and the radius may yet grow.
    settled = state.rejected is not None or step.length < AT_RADIUS * state.radius
    if not point.satisfied and lacks_a_gradient(state):
        return Status.STALLED
    if step.restoring and not point.satisfied:
        stationary = merit.predicted <= STATIONARY * merit.value
        return Status.INFEASIBLE if stuck or (settled and stationary) else None
    least = tolerance.least_gain(problem, state, merit)
    # Planes that are alike may share a multiplier. A rejected step shows that they fix no vertex.
    if tolerance.exact and np.count_nonzero(step.multipliers) >= len(step.x) and state.rejected is None:
        least = replace(tolerance, least=AT_A_VERTEX * tolerance.least).least_gain(problem, state, merit)
    promise = merit.predicted - (owed_to_level(state, merit) if tolerance.level_within_error else 0)
    if not (stuck or (settled and promise <= least)):
        return None
    if point.satisfied:
        return Status.CONVERGED
    if beyond_repair(state):
        return Status.INFEASIBLE
    if tolerance.exact:
        return Status.INFEASIBLE if stuck else None
    return Status.CONVERGED


def owed_to_level(state: State, merit: Merit) -> float:
    """The part of the predicted reduction that comes of bringing to zero the constraints that are within
    their standard error of it. The rest is the Lagrangian's, and comes of a better direction."""
    point = state.point
    owed = merit.penalties * point.violations - merit.constraint_multipliers * point.values
    return float(owed[np.abs(point.values) < point.errors].sum())


def cannot_beat(state: State, step: Step, merit: Merit, objective: float) -> bool:
    """Whether the optimum of the model lies within the radius, and is no lower than this."""
    is_optimum = step.length < AT_RADIUS * state.radius and not step.restoring
    return is_optimum and state.point.f + merit.change >= objective


def lacks_a_gradient(state: State) -> bool:
    """Whether a violated constraint has no plane at all, which means that its gradient is not finite."""
    violated = state.point.violations > 0
    violated[state.linearisations.constraint_index] = False
    return bool(violated.any())


def beyond_repair(state: State) -> bool:
    """Whether some constraint is violated that has no plane to mend it by, as where g is flat."""
    linearisations, violated = state.linearisations, state.point.violations > 0
    flat = linearisations.reach == 0
    violated[linearisations.constraint_index[~flat]] = False
    return bool(violated.any() or (flat & (linearisations.value > 0)).any())


def runs_away(problem: Subproblem, state: State, origin: np.ndarray) -> bool:
    return bool(np.abs((state.point.x - origin) / problem.scale).max() > FAR)


def collapsed(state: State, step: Step) -> bool:
    return state.rejected is not None and step.length >= AT_RADIUS * state.radius


def at_discontinuity(problem: Subproblem, state: State, step: Step, merit: Merit) -> bool:
    """Whether the steps ended at something that no plane foresaw: a jump in g, or the edge of a domain."""
    if state.rejected is None or not collapsed(state, step):
        return False
    here, there, linearisations = state.point, state.rejected, state.linearisations
    distance = np.abs((there.x - here.x) / problem.scale).max()
    explained = (
        STEEPER
        * distance
        * linearisations.highest(linearisations.reach, otherwise=np.zeros(len(here.values)))
    )
    broke = (there.values > 0) & (here.values <= 0) & (merit.constraint_multipliers == 0) & ~problem.equal
    return not there.finite or bool((broke & (there.values - here.values > explained)).any())
