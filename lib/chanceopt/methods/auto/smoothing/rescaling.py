"""Phase 1, repeated: the scales of a start may not suit the solution, and are then measured there anew."""

from collections.abc import Callable

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.results.result import Status
from chanceopt.scaling.scales import Scales, measure

MAX_RESCALINGS = 8


def with_rescaling(
    phase: Callable[[SampleApproximation, np.ndarray], PhaseResult],
    saa: SampleApproximation,
    x: np.ndarray,
    rounds: int = MAX_RESCALINGS,
) -> tuple[PhaseResult, Scales]:
    """Repeat a phase until the scales that it ran in suit its result. Returns that, and the scales there."""
    for _ in range(rounds):
        result = phase(saa, x)
        start_was_a_solution = result.x is x and saa.failure_rate_is_near_epsilon
        if result.status == Status.UNBOUNDED or start_was_a_solution:
            return result, saa.scales
        x = result.x
        scales = measure(saa.run, x, saa.rows, saa.scales)
        if saa.scales.still_valid_for(scales):
            break
        saa = saa.rebuilt(scales, x)
    return result, scales
