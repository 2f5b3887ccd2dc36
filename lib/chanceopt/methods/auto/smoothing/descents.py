"""The phases that minimise the smoothed problem on one sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.sample.approximation import ChanceBlock, PhaseResult, SampleApproximation
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.smoothed_quantile import Allocated, SmoothedQuantile, smooth_for
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# The least gain worth a step, in standard errors: on the last sample; on a smaller one, or one with up to so
# many failures; and in a hurry. Within each range it is a share of what fitting n variables to k failures
# loses on new data anyway, which is about LOSS * n / sqrt(k).
FINE, COARSE, FEW_FAILURES, HURRIED = (0.01, 0.02), (0.02, 0.1), 500, (0.1, 0.1)
SHARE_OF_LOSS, LOSS = 0.2, 0.25
AVERAGED = 10  # the fewest scenarios of one member that are worth averaging over
BAND_MARGIN = 1e-3  # in spreads: lets a rough band hold without a step for each of its digits
NEAR_RADIUS = 0.1  # the first trust radius, from the solution of a problem that differs by little
# An expectation's estimate is corrected anew while the last correction gained this many tolerances. If the
# gains fall more slowly than by the factor, it is also taken on so many times more scenarios.
CORRECTIONS, WORTH_CORRECTING, SLOW, MORE_SCENARIOS = 12, 100, 0.1, 4
NARROWINGS = (3, 9)  # the band is made so many times narrower, in turn
# With more failures than this, a step is dear and the sampling error slight: the descent is hurried, and its
# first band is narrow enough.
AMPLE = 20_000


def tolerance(saa: SampleApproximation, allocated: Sequence[bool], coarse: bool = False) -> Tolerance:
    """With an allocation it is exact. The failures are next chosen by the values, and a violated member
    with little spread would come first in every scenario."""
    failures = max(screen.allowed for screen in saa.screens)
    loss = LOSS * len(saa.scales.variables) / np.sqrt(failures + 1)
    fine = saa.is_last and failures > FEW_FAILURES
    coarse = coarse or failures > AMPLE
    share = np.clip(SHARE_OF_LOSS * loss, *(HURRIED if coarse else FINE if fine else COARSE))
    return Tolerance(float(share), exact=any(allocated), verify_curvature=not coarse)


def needs_allocation(saa: SampleApproximation, x: np.ndarray) -> list[bool]:
    """Which joint constraints cannot be pooled, judged at an x near the solution.

    A soft maximum is too rough where each member has few scenarios in the band, and it nears a corner
    where a member loses its spread only slowly.
    """
    goal, found = saa.context.incumbent.goal, []
    for screen, allowed, shared in zip(saa.screens, goal.allowed, saa.run.evaluator.shared, strict=True):
        failing = np.count_nonzero(screen.values_at(x).maxima > 0) if shared else 0
        half = screen.half if saa.is_last else half_width(int(allowed), len(goal.rows))
        crowded = failing > 1 and 2 * half < AVERAGED * failing
        found.append(
            bool(shared and (crowded or screen.scales.zero_variance_binds or not screen.scales.random.any()))
        )
    return found


def limits(
    saa: SampleApproximation, x: np.ndarray, allocated: Sequence[bool], narrowing: int = 1
) -> list[ChanceBlock]:
    """Each chance constraint smoothed, as far as it can be."""
    found: list[ChanceBlock] = []
    for screen, allocate in zip(saa.screens, allocated, strict=True):
        if allocate:
            found += allocation(Enforced.at(screen, saa.scales.variables, x), x)
        else:
            found.append(smooth_for(screen, saa.scales.variables, x, narrowing))
            if screen.joint and screen.units.deterministic.any():  # they would put a kink in the quantile
                found.append(
                    Enforced.at(screen, saa.scales.variables, x).but_only(screen.units.deterministic)
                )
    for limit in found:
        if any(allocated) and isinstance(limit, SmoothedQuantile):  # the descent will go on until it holds
            limit.margins += BAND_MARGIN
    return found


def allocation(enforced: Enforced, x: np.ndarray) -> list[ChanceBlock]:
    """Each failure counts for its worst member. Those with enough are smoothed; the rest hold exactly.

    A smoothed member is shifted to its exact value at x, so that only a better direction is worth a step.
    """
    screen, sampled = enforced.screen, enforced.screen.values_at(x)
    constraint_indices = np.full(len(enforced.discarded), -1)
    constraint_indices[enforced.discarded] = sampled.members[
        sampled.values[:, enforced.discarded].argmax(axis=0)
    ]
    enough = (
        np.bincount(constraint_indices[enforced.discarded], minlength=screen.g.size) >= AVERAGED
    ) & screen.scales.random
    if not enough.any():
        return [enforced]
    smooth, shifts = (
        Allocated(screen, enforced.scale, constraint_indices, np.flatnonzero(enough)),
        np.zeros(len(enough)),
    )
    shifts[enough] = enforced.read(x).values[enough] - smooth.read(x).values[enough]
    return [smooth.shifted(shifts), enforced.but_only(~enough)]


def smoothed(
    saa: SampleApproximation,
    x: np.ndarray,
    allocated: Sequence[bool],
    radius: float = 1.0,
    curvature: Curvature | None = None,
    coarse: bool = False,
) -> PhaseResult:
    """Minimise the smoothed problem, and correct the objective's estimate until that stops mattering."""
    blocks, before, until = limits(saa, x, allocated), np.inf, tolerance(saa, allocated, coarse)
    until = replace(
        until, level_within_error=curvature is not None and not until.exact
    )  # x is near the solution
    for _ in range(CORRECTIONS):
        descent = descend(saa.subproblem(blocks), x, until, curvature, radius)
        d, unbounded = (descent.x - x) / saa.scales.variables, descent.status == Status.UNBOUNDED
        if saa.objective.exact or not saa.is_last:
            break
        with one_thread():
            gain = 0.5 * d @ descent.state.curvature.hessian.times(d)
        least_gain = max(descent.least_gain, until.share * descent.error)  # however wary the descent was
        if gain <= WORTH_CORRECTING * least_gain and not unbounded:
            break
        count = len(saa.objective.few) * (MORE_SCENARIOS if gain > SLOW * before or unbounded else 1)
        if not unbounded:
            x, before = descent.x, gain
            curvature, radius = descent.state.curvature, max(descent.state.radius, NEAR_RADIUS)
        saa.objective = saa.estimate(count, x)
    return PhaseResult(saa, descent, allocated)


def resumed(
    design: PhaseResult, saa: SampleApproximation, x: np.ndarray, coarse: bool = False
) -> PhaseResult:
    """On another stage, with what the descent to `design` has learnt."""
    state = design.descent.state
    found = smoothed(saa, x, design.allocated, max(state.radius, NEAR_RADIUS), state.curvature, coarse)
    return replace(found, doubt=design.doubt)


def narrowed(design: PhaseResult) -> PhaseResult:
    """Follow the quantile more closely, as far as a band keeps over n^3 scenarios to steady its gradient."""
    saa, n = design.saa, len(design.x)
    if min(screen.allowed for screen in saa.screens) > AMPLE or any(design.allocated) or design.was_solved:
        return design
    first = design.descent
    for narrowing in NARROWINGS:
        band = 2 * (max(screen.half for screen in saa.screens) // narrowing)
        if design.status != Status.CONVERGED or band < n**3 + 2 or not first.error:
            break
        for screen in saa.screens:
            screen.settle(design.x)
        problem = saa.subproblem(limits(saa, design.x, design.allocated, narrowing))
        descent = descend(
            problem,
            design.x,
            replace(tolerance(saa, design.allocated), verify_curvature=False),
            first.state.curvature,
        )
        if descent.status == Status.CONVERGED:  # a narrow band's own curvature and prices are mostly noise
            design = replace(design, descent=replace(first, state=first.state._replace(point=descent.point)))
    return design
