"""Phase 2, for joint constraints: a short descent that holds every member in all but k scenarios.

Far from a solution, the worst member hides the others from a smoothed quantile. With linearisations of each
member, all move at once.
"""

from dataclasses import replace
from typing import NamedTuple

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
# In a controller with 80 members, 2 scenarios bind after balancing. Other nonlinear problems whose variables
# were taken for the weights of a network had 12 or more.
FEW_BINDING = 5


class Balanced(NamedTuple):
    """An SAA on the same scenarios, and a start for it that is nearer the solution, in whose scales it is."""

    saa: SampleApproximation
    x: np.ndarray
    # Whether it is a network that few scenarios hold back. It would bend around enforced scenarios one by
    # one, for hundreds of steps, so it gets no risk allocation.
    is_loose: bool = False


def balance(saa: SampleApproximation, x: np.ndarray) -> Balanced:
    result, scales = with_rescaling(balancing_descent, subsample_if_far(saa, x), x)
    nothing_changed = result.x is x and scales is saa.scales
    if result.status == Status.UNBOUNDED or nothing_changed:
        return Balanced(saa, x)
    descent = result.descent
    is_loose = scales.is_network and 0 < len(descent.active) <= FEW_BINDING
    # The next choice of discarded scenarios needs a design that holds.
    if result.status == Status.CONVERGED and not (descent.point.satisfied or is_loose):
        until_it_holds = replace(TOLERANCE, exact=True)
        descent = descend(descent.problem, descent.x, until_it_holds, result.curvature, steps=MAX_STEPS)
    return Balanced(saa.rebuilt(scales, descent.x), descent.x, is_loose)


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
