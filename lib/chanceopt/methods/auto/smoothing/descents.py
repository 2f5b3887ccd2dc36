"""The descents of the SQP on the smoothed problem, and their tolerance. With q_c the smoothed quantile of
chance constraint c on one sample (sample/smoothed_quantile.py), that problem is

    minimise f(x)  subject to  q_c(x) <= 0 for each c,  x in X.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.constraints import smoothed_blocks
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import SqpResult, descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# To fit n variables to k failures loses about n / (4 sqrt(k)) sampling errors on new data. A step is worth
# taking if it gains a fifth of that. This tolerance, in sampling errors, is clipped to one of two ranges.
SHARE_OF_FIT = 0.05
FINE_RANGE = (0.01, 0.02)  # on all scenarios, if k > max(FEW_FAILURES, n)
MEDIUM_RANGE = (0.02, 0.1)  # on a smaller sample, or with fewer failures
FEW_FAILURES = 500

# The first trust radius, in scales, from the solution of a problem that differs by little.
NEAR_RADIUS = 0.1

# The estimate of an expectation (sample/objective.py) is corrected at the end of a descent, and the descent
# repeated, while it gained more than WORTH_CORRECTING times its tolerance.
WORTH_CORRECTING = 100
MAX_CORRECTIONS = 12
# If gain > SLOW_CONVERGENCE * previous_gain, the estimate's subsample also grows by SUBSAMPLE_GROWTH.
SLOW_CONVERGENCE = 0.1
SUBSAMPLE_GROWTH = 4

# Phase 5 divides the band's half-width by each of these in turn.
NARROWINGS = (3, 9)


def tolerance(saa: SampleApproximation, allocated: Sequence[bool]) -> Tolerance:
    """When a smoothed descent ends."""
    failures = saa.most_allowed
    variables = len(saa.scale)
    is_fine = saa.has_all_scenarios and failures > max(FEW_FAILURES, variables)
    share = np.clip(
        SHARE_OF_FIT * variables / np.sqrt(failures + 1), *(FINE_RANGE if is_fine else MEDIUM_RANGE)
    )
    # With a risk allocation, every constraint must hold. The discarded scenarios are next chosen by their
    # values, and a violated member with little variance would be the worst in every scenario.
    return Tolerance(float(share), exact=any(allocated))


def smoothed_descent(
    saa: SampleApproximation,
    x: np.ndarray,
    allocated: Sequence[bool],
    radius: float = 1.0,
    curvature: Curvature | None = None,
) -> PhaseResult:
    """Minimise the smoothed problem. On all scenarios, correct an estimated objective while that matters."""
    blocks = smoothed_blocks(saa, x, allocated)
    until = tolerance(saa, allocated)
    previous_gain = np.inf
    for _ in range(MAX_CORRECTIONS):
        descent = descend(saa.subproblem("smooth", blocks), x, until, curvature, radius)
        if saa.objective.exact or not saa.has_all_scenarios:
            break
        subsample_size = len(saa.objective.subsample)
        if descent.status == Status.UNBOUNDED:  # perhaps only the estimate is, so try again from the same x
            subsample_size *= SUBSAMPLE_GROWTH
        else:
            gain = model_gain(descent, (descent.x - x) / saa.scale)
            if gain <= WORTH_CORRECTING * descent.least_gain:
                break
            if gain > SLOW_CONVERGENCE * previous_gain:
                subsample_size *= SUBSAMPLE_GROWTH
            x = descent.x
            previous_gain = gain
            curvature = descent.state.curvature
            radius = max(descent.state.radius, NEAR_RADIUS)
        saa.objective = saa.estimate_objective(subsample_size, x)
    return PhaseResult(saa, descent, allocated)


def model_gain(descent: SqpResult, d: np.ndarray) -> float:
    """What the move d to the descent's end has gained, by its quadratic model of the Lagrangian."""
    curvature = descent.state.curvature
    with one_thread():
        return float(0.5 * d @ curvature.hessian.times(d))


def resume_descent(previous: PhaseResult, saa: SampleApproximation, x: np.ndarray) -> PhaseResult:
    """Minimise on another SAA, with the allocation, the radius and the curvature of a previous descent."""
    state = previous.descent.state
    radius = max(state.radius, NEAR_RADIUS)
    return smoothed_descent(saa, x, previous.allocated, radius, state.curvature)


def narrow_band(optimum: PhaseResult) -> PhaseResult:
    """Phase 5. Follow the quantile more closely, while over n^3 scenarios steady a band's gradient."""
    saa = optimum.saa
    if any(optimum.allocated) or not saa.screens:
        return optimum
    if optimum.status != Status.CONVERGED or not optimum.sampling_error:
        return optimum
    wide = optimum.descent
    until = Tolerance(0.0, wide.least_gain)  # a narrow band may lie within one atom, and show no error
    for narrowing in NARROWINGS:
        x = optimum.x
        band_size = 2 * (max(half_width(screen.tail) for screen in saa.screens) // narrowing)
        if band_size < len(x) ** 3 + 2:
            break
        problem = saa.subproblem("narrow", smoothed_blocks(saa, x, optimum.allocated, narrowing))
        narrow = descend(problem, x, until, wide.state.curvature)
        if narrow.status == Status.CONVERGED:
            # Only the point is taken: a narrow band's own curvature and multipliers are mostly noise.
            state = wide.state._replace(point=narrow.point)
            optimum = replace(optimum, descent=replace(wide, state=state))
    return optimum
