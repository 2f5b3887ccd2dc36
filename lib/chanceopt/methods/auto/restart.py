"""A start that is about optimal already. A small sample would only lead away from it, so it is kept."""

import numpy as np

from chanceopt.methods.auto.sides import SURELY_BROKEN
from chanceopt.methods.auto.smoothing import resumed
from chanceopt.methods.auto.stage import Design, Stage
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows

LUCK = 5  # standard errors by which a sample may misjudge a quantile, and so the objective
# In sampling errors: n variables that are fitted to k failures gain up to about FITTED * n / sqrt(k) over the
# true optimum, and seldom more than this in all.
FITTED, MOST_FITTED = 4, 1


def is_as_good(x: np.ndarray, design: Design) -> bool:
    """Whether a converged design differs from x by no more than the luck of its sample explains: in the
    objective, which costs no pass, in the constraints, and above all in the Lagrangian."""
    descent, failures = design.descent, min(screen.allowed for screen in design.stage.screens)
    apart = abs(descent.problem.objective.value(x) - descent.point.f)
    if design.status != Status.CONVERGED or not apart <= LUCK * descent.error:
        return False
    point, fitted = descent.problem.at(x), min(FITTED * len(x) / np.sqrt(failures + 1), MOST_FITTED)
    holds = (point.violations <= LUCK * point.errors + SURELY_BROKEN).all()
    return bool(holds and -descent.gain(point) <= fitted * descent.error)


def from_the_start(design: Design, rows: Rows, x: np.ndarray) -> Design:
    """On more scenarios, with the curvature that the descent to `design` has learnt."""
    stage = Stage(design.stage.context, rows, design.stage.scales, x)
    for screen in design.pooled(stage):
        if stage.is_last and screen.may_skip:  # by an exact pass, which is then the only one if x stays
            score = stage.context.incumbent.score(x, stage.scales.variables, stage.scales.units)
            screen.anchor(x, score.evaluation.tallies[screen.c].worst)
        else:
            screen.measure(x)
    return resumed(design, stage, x, hurried=stage.is_last and stage.is_tight_at(x))
