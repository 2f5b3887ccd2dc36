"""Phase 1, repeated: the scales of a start may not suit the solution, and are then measured there anew."""

from collections.abc import Callable

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.deterministic import SURELY_INFEASIBLE
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.sqp.termination import has_run_away
from chanceopt.results.result import Status
from chanceopt.scaling.scales import Scales, measure

# A variable with a steep bound takes a round for each decade by which it approaches that.
MAX_RESCALINGS = 30
# The sampling error is proportional to the multipliers. At one design, they cannot truly grow by this factor.
MAX_ERROR_RATIO = 10


def with_rescaling(
    phase: Callable[[SampleApproximation, np.ndarray], PhaseResult],
    saa: SampleApproximation,
    x: np.ndarray,
    rounds: int = MAX_RESCALINGS,
) -> tuple[PhaseResult, Scales]:
    """Repeat a phase until the scales that it ran in suit its result. Returns that, and the scales there."""
    start = x
    first_scale = saa.scale
    previous: PhaseResult | None = None
    for _ in range(rounds):
        result = phase(saa, x)
        start_was_a_solution = result.x is x and saa.failure_rate_is_near_epsilon
        if result.status == Status.UNBOUNDED or start_was_a_solution:
            return result, saa.scales
        if previous is not None and has_lost_ground(previous, result):
            return previous, saa.scales
        x = result.x
        # Variables with a steep bound run away over several rounds.
        is_far = result.status == Status.CONVERGED and has_run_away(x, start, first_scale, saa.context.region)
        if is_far and result.descent.point.f < saa.objective.value(start):
            return result.with_status(Status.UNBOUNDED), saa.scales
        scales = measure(saa.run, x, saa.rows, saa.scales)
        if saa.scales.still_valid_for(scales):
            break
        previous = result
        saa = saa.rebuilt(scales, x)
    return result, scales


def has_lost_ground(previous: PhaseResult, result: PhaseResult) -> bool:
    """Whether a repeat has spoilt a solution or its multipliers, as it may in a valley that is new to it."""
    loss = result.descent.point.f - previous.descent.point.f
    error = previous.sampling_error
    has_wild_multipliers = loss >= 0 and result.sampling_error > MAX_ERROR_RATIO * error > 0
    if previous.status != Status.CONVERGED or not (loss > error or has_wild_multipliers):
        return False
    return bool(result.descent.problem.at(previous.x).violations.max(initial=0) < SURELY_INFEASIBLE)
