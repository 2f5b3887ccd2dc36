"""Constraint tightening: from the smoothed optimum to a design that holds, without enforcing any scenario.

The descent has the exact quantiles for its constraints, with the gradients of the smoothed ones. That fixes
no scenario in advance, so it passes by any that is expensive to satisfy. It has two uses:

- If discarding the worst scenarios at the smoothed optimum costs too much, its design gives another choice.
- For a model such as a neural network, its design is the answer (`is_too_flexible_to_enforce`).
"""

from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.sample.enforced import MAX_LINEARISATIONS, margins_for
from chanceopt.methods.auto.sample.phase_result import PhaseResult, active_set
from chanceopt.methods.auto.sample.smoothed_quantile import smoothed_quantile
from chanceopt.methods.sqp.descent import SqpResult, descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# In sampling errors: how much more than the multipliers predict the exact constraints may cost.
PREDICTION_SLACK = 0.05
# A step aims a quantile this many of its standard errors below zero, as its smoothed gradient is not exact.
MARGIN = 0.02
# The descents end at a gain of LEAST_GAIN * sqrt(k) sampling errors, which does not depend on the size of
# the sample. In trials on networks with k = 30, twenty times as much left up to 8% of the objective.
LEAST_GAIN = 0.001
# With up to this number of free variables, enforcing scenarios takes few steps whatever the model.
FEW_VARIABLES = 20


def predicted_cost(smoothed: PhaseResult, x: np.ndarray) -> float:
    """The objective once the exact constraints hold, to first order and with some slack: f, plus each exact
    quantile at x times the multiplier of its smoothed form."""
    descent = smoothed.descent
    cost = descent.point.f + PREDICTION_SLACK * descent.sampling_error + descent.least_gain
    for screen in smoothed.saa.screens:
        quantiles = screen.values_at(x).quantiles
        members, _, multipliers = active_set(descent, screen.c)
        if len(quantiles) == 1:  # all members have the same
            members = np.zeros_like(members)
        cost += multipliers @ quantiles[members]
    return float(cost)


def is_too_flexible_to_enforce(smoothed: PhaseResult) -> bool:
    """Whether the design could bend around one enforced scenario after another, for thousands of steps.

    That takes many variables off their bounds, and a sign that the steps will be short: constraints that are
    nonlinear, or a smoothed quantile so rough that the trust region collapsed. With fewer, it takes both.
    """
    saa = smoothed.saa
    if not saa.screens or any(smoothed.allocated) or smoothed.status != Status.CONVERGED:
        return False
    x = smoothed.x
    free_variables = int(np.count_nonzero((saa.region.lower < x) & (x < saa.region.upper)))
    signs = [not saa.scales.linear, smoothed.descent.collapsed]
    if free_variables > MAX_LINEARISATIONS:
        return any(signs)
    return free_variables > FEW_VARIABLES and all(signs)


def tolerance_of(smoothed: PhaseResult, exact: bool = False) -> Tolerance:
    return Tolerance(LEAST_GAIN * np.sqrt(smoothed.saa.least_allowed + 1), exact=exact)


def refined_and_tightened(smoothed: PhaseResult, x: np.ndarray) -> SqpResult:
    """The last two descents of a flexible model.

    Its gain comes in hundreds of small steps, which the smoothed quantile allows and the exact one does not.
    So the smoothed descent first goes on to this module's tolerance.
    """
    refined = descend(smoothed.descent.problem, x, tolerance_of(smoothed), smoothed.curvature)
    if refined.status in (Status.CONVERGED, Status.OUT_OF_BUDGET):
        smoothed = replace(smoothed, descent=refined)
        x = refined.x
    return tightened_descent(smoothed, x)


def tightened_descent(smoothed: PhaseResult, x: np.ndarray) -> SqpResult:
    """From x to a design at which the exact chance constraints hold."""
    saa = smoothed.saa
    blocks = []
    for screen in saa.screens:
        block = smoothed_quantile(screen, saa.scale, x)
        for_noise = margins_for(screen.noise_levels * screen.factors).max()
        blocks.append(block.with_exact_values(np.maximum(MARGIN * block.read(x).errors, for_noise)))
    return descend(saa.subproblem(blocks), x, tolerance_of(smoothed, exact=True), smoothed.curvature)
