"""Phases 1 to 3: from any start to a local optimum of the smoothed problem, on one sample."""

from functools import partial

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.balancing import balance
from chanceopt.methods.auto.smoothing.constraints import needs_allocation
from chanceopt.methods.auto.smoothing.descents import NEAR_RADIUS, smoothed_descent
from chanceopt.methods.auto.smoothing.rescaling import with_rescaling
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.termination import unbounded_distance
from chanceopt.results.result import Status
from chanceopt.scaling.scales import measure
from chanceopt.scaling.start import prepared_start
from chanceopt.scenarios.rows import Rows

# A descent that has gone this many scales from its start may have no bound.
SUSPICIOUS_DISTANCE = 1e8
# It has none if going as far again gains over FURTHER_GAIN of its gain so far, and violates no constraint by
# ROUNDING_VIOLATION of the distance.
FURTHER_GAIN = 0.5
ROUNDING_VIOLATION = 1e-4


def solve_from_start(context: Context, rows: Rows, x: np.ndarray) -> PhaseResult:
    # 1. Scale.
    x = prepared_start(context.run, x, rows)
    saa = SampleApproximation(context, rows, measure(context.run, x, rows), x)
    # 2 and 3. Balance, then smooth and descend.
    optimum = balance_and_descend(saa, x)
    if is_unbounded(saa, x, optimum.descent):
        return optimum.with_status(Status.UNBOUNDED)
    return optimum


def balance_and_descend(saa: SampleApproximation, x: np.ndarray) -> PhaseResult:
    """A local optimum of the smoothed problem."""
    allocatable = [screen.has_joint_members for screen in saa.screens]
    if not any(allocatable):
        return with_rescaling(partial(smoothed_descent, allocated=allocatable), saa, x)[0]
    saa, x, is_loose = balance(saa, x)
    if is_loose:
        unallocated = [False] * len(allocatable)
        return with_rescaling(partial(smoothed_descent, allocated=unallocated, radius=NEAR_RADIUS), saa, x)[0]

    allocated = needs_allocation(saa, x)
    if allocated != allocatable:  # a log-sum-exp may do for some constraint
        descend_from = partial(smoothed_descent, allocated=allocated, radius=NEAR_RADIUS)
        optimum, scales = with_rescaling(descend_from, saa, x, rounds=1)
        if optimum.status == Status.UNBOUNDED:
            return optimum
        if optimum.status == Status.CONVERGED and saa.scales.still_valid_for(scales):
            return optimum
        # The scales of a balanced design cease to suit where some member is losing its variance.
        saa, x, _ = balance(saa.rebuilt(saa.scales, optimum.x), optimum.x)
    return with_rescaling(partial(smoothed_descent, allocated=allocatable, radius=NEAR_RADIUS), saa, x)[0]


def is_unbounded(saa: SampleApproximation, start: np.ndarray, descent: SqpResult) -> bool:
    """Far out, rounding may end a descent that nothing bounds. Then going as far again still gains."""
    region = saa.context.region
    move = descent.x - start
    if unbounded_distance(move, saa.scale, region) < SUSPICIOUS_DISTANCE:
        return False
    problem = descent.problem
    end = descent.point
    beyond = problem.at(region.project(end.x + move))
    gain_so_far = saa.objective.value(start) - end.f
    holds = beyond.violations.max(initial=0) < ROUNDING_VIOLATION * np.abs(move / problem.scale).max()
    return bool(holds and end.f - beyond.f > FURTHER_GAIN * gain_so_far > 0)
