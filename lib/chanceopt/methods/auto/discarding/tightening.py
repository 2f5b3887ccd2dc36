"""Constraint tightening, for when discarding the worst scenarios at the smoothed optimum costs too much.

The smoothed constraints are tightened until the exact quantiles are at most zero. That fixes no scenario in
advance, so the descent passes by any that is expensive to satisfy.
"""

import numpy as np

from chanceopt.methods.auto.sample.phase_result import PhaseResult, active_set
from chanceopt.methods.auto.sample.smoothed_quantile import smoothed_quantile
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance

# In sampling errors: how much more than the multipliers predict the exact constraints may cost.
PREDICTION_SLACK = 0.05
# Each round asks a smoothed quantile to fall by factor * (exact quantile + OVERSHOOT * standard error), with
# the next of these factors.
TIGHTENING_FACTORS = (1, 1.5, 2, 4, 8, 16)
OVERSHOOT = 0.02
# Of its descents, in sampling errors.
TOLERANCE = Tolerance(0.005)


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


def tightened_design(smoothed: PhaseResult, x: np.ndarray) -> np.ndarray:
    """A design near x at which the exact chance constraints hold, or the last that was tried."""
    saa = smoothed.saa
    blocks = [smoothed_quantile(screen, saa.scale, x) for screen in saa.screens]
    for factor in TIGHTENING_FACTORS:
        exact_quantiles = [screen.values_at(x).quantiles for screen in saa.screens]
        if all((quantiles <= 0).all() for quantiles in exact_quantiles):
            break
        for c, quantiles in enumerate(exact_quantiles):
            block_value = blocks[c].read(x)
            violations = factor * (
                quantiles + OVERSHOOT * block_value.errors
            )  # what the block shall show at x
            blocks[c] = blocks[c].shifted(np.where(quantiles > 0, violations - block_value.values, 0))
        descent = descend(saa.subproblem(blocks), x, TOLERANCE, smoothed.curvature)
        if descent.x is x:  # it took no step
            break
        x = descent.x
    return x
