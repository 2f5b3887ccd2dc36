"""The phase that takes any start to a local optimum of the smoothed problem, on the first sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.smoothing import NEAR_RADIUS, crowding, smoothed
from chanceopt.methods.auto.sqp.descent import descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Context, Design, Stage
from chanceopt.methods.auto.surroundings import better_nearby, jumping_variables
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.scales import Scales, measure

BALANCING_STEPS, BALANCING_SHARE = 30, 1.0  # it only has to come near: to within a sampling error
RESCALINGS = 8
ESCAPES = 10  # from saddles and plateaus

NO_SLOPE_IN_F = (
    "The objective has no slope here: it changes in steps as {} moves. Give a continuous f, such as a "
    "shortfall in place of a count, or one with more digits; a probability belongs in a Chance."
)
NO_SLOPE_IN_G = (
    "The steps end at a wall that has no slope to follow: just beyond this design a g jumps, or a function "
    "is not finite. Give a g that varies continuously with x, and put the edge of a domain in the bounds."
)


def from_any_start(context: Context, rows: Rows, x: np.ndarray) -> Design:
    run = context.incumbent.run
    scales, crowded, radius = measure(run, x, rows), [False] * len(run.evaluator.g), 1.0
    if any(g.size > 1 and joint for g, joint in zip(run.evaluator.g, run.evaluator.joint, strict=True)):
        design, found = in_fitting_scales(balanced, Stage(context, rows, scales, x), x)
        if design.status != Status.UNBOUNDED:
            x, scales, radius = design.x, found, NEAR_RADIUS
            crowded = crowding(design.descent, scales, context.incumbent.goal)
    smooth = partial(smoothed, crowded=crowded, radius=radius)
    design, scales = in_fitting_scales(smooth, Stage(context, rows, scales, x), x)
    for _ in range(ESCAPES):
        better = better_nearby(design.descent, context.rng) if design.status == Status.CONVERGED else None
        if better is None:
            break
        stage = Stage(context, rows, measure(run, better, rows, scales), better)
        escaped, scales = in_fitting_scales(smooth, stage, better)
        gained = escaped.status == Status.CONVERGED and cost(escaped) < cost(design)
        if not (gained or escaped.status == Status.UNBOUNDED):
            break
        design = escaped
    return replace(design, doubt=doubt_about(design))


def cost(design: Design) -> float:
    stage = design.stage
    return (
        design.descent.point.f
        if stage.objective.exact
        else stage.run.evaluator.objective(design.x, stage.rows)
    )


def balanced(stage: Stage, x: np.ndarray) -> Design:
    """Far from a solution the worst member hides the others. With planes for each, all move at once."""
    kept = [Kept.without_outliers(screen, stage.scales.variables, x) for screen in stage.screens]
    descent = descend(stage.subproblem(kept), x, Tolerance(BALANCING_SHARE), steps=BALANCING_STEPS)
    return Design(stage, descent)


def in_fitting_scales(
    phase: Callable[[Stage, np.ndarray], Design], stage: Stage, x: np.ndarray
) -> tuple[Design, Scales]:
    """The scales of a start may not suit the solution, so repeat a phase until they do. Gives the last too."""
    for _ in range(RESCALINGS):
        design = phase(stage, x)
        if design.status == Status.UNBOUNDED:
            return design, stage.scales
        x, scales = design.x, measure(stage.run, design.x, stage.rows, stage.scales)
        if stage.scales.suit(scales):
            break
        stage = Stage(stage.context, stage.rows, scales, x)
    return design, scales


def doubt_about(design: Design) -> str:
    if design.status != Status.CONVERGED:
        return ""
    if design.descent.at_a_wall:
        return NO_SLOPE_IN_G
    jumping = jumping_variables(design.descent, design.stage.context.rng)
    return NO_SLOPE_IN_F.format(f"x[{jumping[0]}]" if len(jumping) == 1 else "x") if len(jumping) else ""
