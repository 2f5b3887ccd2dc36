"""The end of the solve for a model such as a neural network, in place of phases 6 and 7.

Such a design could bend around one enforced scenario after another, for thousands of steps, and would only
fit its sample more closely. So no scenario is enforced. Instead, a last descent has the exact quantiles for
its constraints, with the gradients of the smoothed ones.
"""

import numpy as np

from chanceopt.methods.auto.discarding.exchange import negligible_gain
from chanceopt.methods.auto.sample.enforced import MAX_LINEARISATIONS
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.sample.smoothed_quantile import smoothed_quantile
from chanceopt.methods.sqp.descent import SqpResult, descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# With up to this number of free variables, enforcing scenarios takes few steps whatever the model.
FEW_VARIABLES = 20
# The descents end at a gain of LEAST_GAIN * sqrt(k) sampling errors, which does not depend on the size of
# the sample. In trials on networks with k = 30, twenty times as much left up to 8% of the objective.
LEAST_GAIN = 0.001
# A step aims a quantile this many of its standard errors below zero, as its gradient is not exact.
MARGIN = 0.02


def is_flexible(smoothed: PhaseResult) -> bool:
    """Whether many variables are off their bounds, and there is a sign that steps will be short.

    The signs are nonlinear constraints, and a smoothed quantile so rough that the trust region collapsed, or
    the scales of a network. With more free variables than `Enforced` has linearisations, one sign is enough.
    """
    saa = smoothed.saa
    if not saa.screens or any(smoothed.allocated) or smoothed.status != Status.CONVERGED:
        return False
    x = smoothed.x
    free_variables = int(np.count_nonzero((saa.region.lower < x) & (x < saa.region.upper)))
    signs = [not saa.scales.linear, smoothed.descent.collapsed or saa.scales.is_network]
    if free_variables > MAX_LINEARISATIONS:
        return any(signs)
    return free_variables > FEW_VARIABLES and all(signs)


def descend_on_exact_quantiles(smoothed: PhaseResult, x: np.ndarray) -> SqpResult:
    """From x, near the smoothed optimum, to a design at which the chance constraints hold."""
    saa = smoothed.saa
    share = LEAST_GAIN * np.sqrt(saa.least_allowed + 1)
    # With a small k, the design can tie all the scenarios of a band, so that the sampling error seems zero.
    least = negligible_gain(smoothed)
    curvature = smoothed.curvature
    # What is left comes in many small steps, which the smoothed quantile allows and the exact one does not.
    refined = descend(smoothed.descent.problem, x, Tolerance(share, least), curvature)
    if refined.status in (Status.CONVERGED, Status.OUT_OF_BUDGET):
        x = refined.x
        curvature = refined.state.curvature

    blocks = []
    for screen in saa.screens:
        block = smoothed_quantile(screen, saa.scale, x)
        block.margins = np.maximum(MARGIN * block.read(x).errors, screen.scales.margins.max())
        block.is_exact = True
        blocks.append(block)
    return descend(
        saa.subproblem("exact quantile", blocks), x, Tolerance(share, least, exact=True), curvature
    )
