"""A start that is about optimal already. A small sample would only lead away from it, so it is kept."""

import numpy as np

from chanceopt.methods.auto.sample.approximation import PhaseResult, SampleApproximation
from chanceopt.methods.auto.sample.deterministic import SURELY_BROKEN
from chanceopt.methods.auto.smoothing.descents import resumed
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows

LUCK = 5  # standard errors by which a sample may misjudge a quantile, and so the objective
# In sampling errors: n variables that are fitted to k failures gain up to about FITTED * n / sqrt(k) over the
# true optimum, and seldom more than this in all.
FITTED, MOST_FITTED = 4, 1


def is_as_good(x: np.ndarray, design: PhaseResult) -> bool:
    """Whether a converged design differs from x by no more than the luck of its sample explains: in the
    objective, which costs no pass, in the constraints, and above all in the Lagrangian."""
    descent, failures = design.descent, min(screen.allowed for screen in design.saa.screens)
    apart = abs(descent.problem.objective.value(x) - descent.point.f)
    if design.status != Status.CONVERGED or not apart <= LUCK * descent.error:
        return False
    point, fitted = descent.problem.at(x), min(FITTED * len(x) / np.sqrt(failures + 1), MOST_FITTED)
    holds = (point.violations <= LUCK * point.errors + SURELY_BROKEN).all()
    return bool(holds and -descent.gain(point) <= fitted * descent.error)


def from_the_start(design: PhaseResult, rows: Rows, x: np.ndarray) -> PhaseResult:
    """On more scenarios, with the curvature that the descent to `design` has learnt."""
    saa = SampleApproximation(design.saa.context, rows, design.saa.scales, x)
    for screen in design.pooled(saa):
        if saa.is_last and screen.may_skip:  # by an exact pass, which is then the only one if x stays
            score = saa.context.incumbent.score(x, saa.scales.variables, saa.scales.units)
            screen.anchor(x, score.evaluation.tallies[screen.c].worst)
        else:
            screen.measure(x)
    return resumed(design, saa, x, coarse=saa.is_last and saa.is_tight_at(x))
