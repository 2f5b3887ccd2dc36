"""The phases that minimise the smoothed problem on one sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.ranks import half_width
from chanceopt.methods.auto.smooth import Smooth
from chanceopt.methods.auto.sqp.curvature import Curvature
from chanceopt.methods.auto.sqp.descent import Descent, descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Design, Limit, Stage, binding
from chanceopt.results.result import Status
from chanceopt.solving.run import Goal
from chanceopt.solving.scales import Scales

# The least gain worth a step, in standard errors: on the last sample, on a smaller one, and on a frontier.
# Within each range it is a share of what fitting n variables to k failures loses anyway: n / sqrt(k) / 4.
FINE, COARSE, HURRIED = (0.01, 0.02), (0.02, 0.1), (0.1, 0.1)
SHARE_OF_LOSS = 0.2
CROWDED = 10  # with fewer scenarios in the band for each binding member, there is nothing to average over
NEAR_RADIUS = 0.1  # the first trust radius, from the solution of a problem that differs by little
# An expectation's estimate is corrected anew while the last correction gained this many tolerances. If the
# gains fall more slowly than by the factor, it is also taken on so many times more scenarios.
CORRECTIONS, WORTH_CORRECTING, SLOW, MORE_SCENARIOS = 12, 100, 0.1, 4
NARROWINGS = (3, 9)
NARROW_ENOUGH = 20_000  # with more failures than this, the first band is


def tolerance(stage: Stage, hurried: bool = False) -> Tolerance:
    failures = max(screen.allowed for screen in stage.screens)
    loss = len(stage.scales.variables) / np.sqrt(failures + 1) / 4
    share = np.clip(SHARE_OF_LOSS * loss, *(HURRIED if hurried else FINE if stage.is_last else COARSE))
    return Tolerance(float(share), wary=not hurried)


def crowding(balanced: Descent, scales: Scales, goal: Goal) -> list[bool]:
    """Which chance constraints have too many binding members, or none with a spread, to be smoothed."""
    found = []
    for c, (allowed, own) in enumerate(zip(goal.allowed, scales.chances, strict=True)):
        count, band = len(np.unique(binding(balanced, c)[0])), 2 * half_width(allowed, len(goal.rows))
        found.append(count > 1 and (band < CROWDED * count or not own.random.any()))
    return found


def limits(stage: Stage, x: np.ndarray, crowded: Sequence[bool], narrowing: int = 1) -> list[Limit]:
    """Each chance constraint smoothed, as far as it can be."""
    found: list[Limit] = []
    for screen, is_crowded in zip(stage.screens, crowded, strict=True):
        scale, certain = stage.scales.variables, screen.units.certain
        if screen.joint and is_crowded:
            found.append(Kept.at(screen, scale, x))
            continue
        found.append(Smooth(screen, scale, narrowing))
        if screen.joint and certain.any():  # they would put a kink in the quantile, and get planes instead
            found.append(Kept.at(screen, scale, x, only=certain))
    return found


def smoothed(
    stage: Stage,
    x: np.ndarray,
    crowded: Sequence[bool],
    radius: float = 1.0,
    curvature: Curvature | None = None,
    hurried: bool = False,
) -> Design:
    """Minimise the smoothed problem, and correct the objective's estimate until that stops mattering."""
    blocks, before = limits(stage, x, crowded), np.inf
    for _ in range(CORRECTIONS):
        descent = descend(stage.subproblem(blocks), x, tolerance(stage, hurried), curvature, radius)
        d, unbounded = (descent.x - x) / stage.scales.variables, descent.status == Status.UNBOUNDED
        gain = 0.5 * d @ descent.state.curvature.times(d)
        if stage.objective.exact or not stage.is_last:
            break
        if gain <= WORTH_CORRECTING * descent.least_gain and not unbounded:
            break
        count = len(stage.objective.few) * (MORE_SCENARIOS if gain > SLOW * before or unbounded else 1)
        if not unbounded:
            x, before = descent.x, gain
            curvature, radius = descent.state.curvature, max(descent.state.radius, NEAR_RADIUS)
        stage.objective = stage.estimate(count, x)
    return Design(stage, descent, crowded)


def resumed(design: Design, stage: Stage, x: np.ndarray, hurried: bool = False) -> Design:
    """On another stage, with what the descent to `design` has learnt."""
    state = design.descent.state
    found = smoothed(stage, x, design.crowded, max(state.radius, NEAR_RADIUS), state.curvature, hurried)
    return replace(found, doubt=design.doubt)


def narrowed(design: Design) -> Design:
    """Follow the quantile more closely, as far as the bands stay wide for so many variables."""
    stage, n = design.stage, len(design.x)
    if min(screen.allowed for screen in stage.screens) > NARROW_ENOUGH:
        return design
    first = design.descent
    for narrowing in NARROWINGS:
        band = 2 * (max(screen.half for screen in stage.screens) // narrowing)
        if design.status != Status.CONVERGED or band < n**3 + 2 or not first.error:
            break
        problem = stage.subproblem(limits(stage, design.x, design.crowded, narrowing))
        descent = descend(problem, design.x, replace(tolerance(stage), wary=False), first.state.curvature)
        if descent.status == Status.CONVERGED:  # a narrow band's own curvature and prices are mostly noise
            design = replace(design, descent=replace(first, state=replace(first.state, point=descent.point)))
    return design
