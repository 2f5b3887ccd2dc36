"""Phase 2, for joint constraints: a short descent that holds every member in all but k scenarios.

Far from a solution, the worst member hides the others from a smoothed quantile. With linearisations of each
member, all move at once.
"""

from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.rescaling import with_rescaling
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# Balancing only has to come near the solution: to within one sampling error.
TOLERANCE = Tolerance(1.0)
MAX_STEPS = 30
# From afar, a subsample with this many failures will do.
SUBSAMPLE_FAILURES = 100


def balance(saa: SampleApproximation, x: np.ndarray) -> tuple[SampleApproximation, np.ndarray]:
    """An SAA on the same scenarios, and a start for it that is nearer the solution, in whose scales it is."""
    result, scales = with_rescaling(balancing_descent, subsample_if_far(saa, x), x)
    nothing_changed = result.x is x and scales is saa.scales
    if result.status == Status.UNBOUNDED or nothing_changed:
        return saa, x
    descent = result.descent
    # The next choice of discarded scenarios needs a design that holds.
    if result.status == Status.CONVERGED and not descent.point.satisfied:
        until_it_holds = replace(TOLERANCE, exact=True)
        descent = descend(descent.problem, descent.x, until_it_holds, result.curvature, steps=MAX_STEPS)
    return saa.rebuilt(scales, descent.x), descent.x


def subsample_if_far(saa: SampleApproximation, x: np.ndarray) -> SampleApproximation:
    rows = saa.rows
    size = int(SUBSAMPLE_FAILURES / min(saa.epsilons))
    if len(rows) <= 2 * size or rows.weights is not None or saa.failure_rate_is_near_epsilon:
        return saa
    subsample = saa.evaluator.cached(rows.sample(size, saa.rng))
    return SampleApproximation(saa.context, subsample, saa.scales, x)


def balancing_descent(saa: SampleApproximation, x: np.ndarray) -> PhaseResult:
    if saa.failure_rate_is_near_epsilon:
        enforced = saa.discarding_worst(x)
    else:  # the worst scenarios would be those of the worst member alone
        enforced = [Enforced.discarding_outliers(screen, saa.scale, x) for screen in saa.screens]
    return PhaseResult(saa, descend(saa.subproblem("balance", enforced), x, TOLERANCE, steps=MAX_STEPS))
