"""The phases that minimise the smoothed problem on one sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.band import half_width
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.smooth import Allocated, Smooth, smooth_for
from chanceopt.methods.auto.sqp.blas import one_thread
from chanceopt.methods.auto.sqp.curvature import Curvature
from chanceopt.methods.auto.sqp.descent import descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Design, Limit, Stage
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


def tolerance(stage: Stage, allocated: Sequence[bool], hurried: bool = False) -> Tolerance:
    """With an allocation it is exact. The failures are next chosen by the values, and a violated member
    with little spread would come first in every scenario."""
    failures = max(screen.allowed for screen in stage.screens)
    loss = LOSS * len(stage.scales.variables) / np.sqrt(failures + 1)
    fine = stage.is_last and failures > FEW_FAILURES
    hurried = hurried or failures > AMPLE
    share = np.clip(SHARE_OF_LOSS * loss, *(HURRIED if hurried else FINE if fine else COARSE))
    return Tolerance(float(share), exact=any(allocated), wary=not hurried)


def needs_allocation(stage: Stage, x: np.ndarray) -> list[bool]:
    """Which joint constraints cannot be pooled, judged at an x near the solution.

    A soft maximum is too rough where each member has few scenarios in the band, and it nears a corner
    where a member loses its spread only slowly.
    """
    goal, found = stage.context.incumbent.goal, []
    for screen, allowed, shared in zip(stage.screens, goal.allowed, stage.run.evaluator.shared, strict=True):
        failing = np.count_nonzero(screen.look(x).ceilings > 0) if shared else 0
        half = screen.half if stage.is_last else half_width(int(allowed), len(goal.rows))
        crowded = failing > 1 and 2 * half < AVERAGED * failing
        found.append(bool(shared and (crowded or screen.scales.cornered or not screen.scales.random.any())))
    return found


def limits(stage: Stage, x: np.ndarray, allocated: Sequence[bool], narrowing: int = 1) -> list[Limit]:
    """Each chance constraint smoothed, as far as it can be."""
    found: list[Limit] = []
    for screen, allocate in zip(stage.screens, allocated, strict=True):
        if allocate:
            found += allocation(Kept.at(screen, stage.scales.variables, x), x)
        else:
            found.append(smooth_for(screen, stage.scales.variables, x, narrowing))
            if screen.joint and screen.units.certain.any():  # they would put a kink in the quantile
                found.append(Kept.at(screen, stage.scales.variables, x).but_only(screen.units.certain))
    for limit in found:
        if any(allocated) and isinstance(limit, Smooth):  # the descent will go on until it holds
            limit.margins += BAND_MARGIN
    return found


def allocation(kept: Kept, x: np.ndarray) -> list[Limit]:
    """Each failure counts for its worst member. Those with enough are smoothed; the rest hold exactly.

    A smoothed member is shifted to its exact value at x, so that only a better direction is worth a step.
    """
    screen, look = kept.screen, kept.screen.look(x)
    owners = np.full(len(kept.dropped), -1)
    owners[kept.dropped] = look.members[look.values[:, kept.dropped].argmax(axis=0)]
    enough = (np.bincount(owners[kept.dropped], minlength=screen.g.size) >= AVERAGED) & screen.scales.random
    if not enough.any():
        return [kept]
    smooth, shifts = Allocated(screen, kept.scale, owners, np.flatnonzero(enough)), np.zeros(len(enough))
    shifts[enough] = kept.read(x).values[enough] - smooth.read(x).values[enough]
    return [smooth.shifted(shifts), kept.but_only(~enough)]


def smoothed(
    stage: Stage,
    x: np.ndarray,
    allocated: Sequence[bool],
    radius: float = 1.0,
    curvature: Curvature | None = None,
    hurried: bool = False,
) -> Design:
    """Minimise the smoothed problem, and correct the objective's estimate until that stops mattering."""
    blocks, before, until = limits(stage, x, allocated), np.inf, tolerance(stage, allocated, hurried)
    until = replace(until, rough=curvature is not None and not until.exact)  # x is near the solution
    for _ in range(CORRECTIONS):
        descent = descend(stage.subproblem(blocks), x, until, curvature, radius)
        d, unbounded = (descent.x - x) / stage.scales.variables, descent.status == Status.UNBOUNDED
        if stage.objective.exact or not stage.is_last:
            break
        with one_thread():
            gain = 0.5 * d @ descent.state.curvature.hessian.times(d)
        least_gain = max(descent.least_gain, until.share * descent.error)  # however wary the descent was
        if gain <= WORTH_CORRECTING * least_gain and not unbounded:
            break
        count = len(stage.objective.few) * (MORE_SCENARIOS if gain > SLOW * before or unbounded else 1)
        if not unbounded:
            x, before = descent.x, gain
            curvature, radius = descent.state.curvature, max(descent.state.radius, NEAR_RADIUS)
        stage.objective = stage.estimate(count, x)
    return Design(stage, descent, allocated)


def resumed(design: Design, stage: Stage, x: np.ndarray, hurried: bool = False) -> Design:
    """On another stage, with what the descent to `design` has learnt."""
    state = design.descent.state
    found = smoothed(stage, x, design.allocated, max(state.radius, NEAR_RADIUS), state.curvature, hurried)
    return replace(found, doubt=design.doubt)


def narrowed(design: Design) -> Design:
    """Follow the quantile more closely, as far as a band keeps over n^3 scenarios to steady its gradient."""
    stage, n = design.stage, len(design.x)
    if min(screen.allowed for screen in stage.screens) > AMPLE or any(design.allocated) or design.was_solved:
        return design
    first = design.descent
    for narrowing in NARROWINGS:
        band = 2 * (max(screen.half for screen in stage.screens) // narrowing)
        if design.status != Status.CONVERGED or band < n**3 + 2 or not first.error:
            break
        for screen in stage.screens:
            screen.settle(design.x)
        problem = stage.subproblem(limits(stage, design.x, design.allocated, narrowing))
        descent = descend(
            problem, design.x, replace(tolerance(stage, design.allocated), wary=False), first.state.curvature
        )
        if descent.status == Status.CONVERGED:  # a narrow band's own curvature and prices are mostly noise
            design = replace(design, descent=replace(first, state=first.state._replace(point=descent.point)))
    return design
