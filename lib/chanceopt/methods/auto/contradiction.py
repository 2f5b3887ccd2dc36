"""Tells whether an infeasible problem would be so without its chance constraints, for advice that fits."""

import numpy as np

from chanceopt.methods.auto.sample.deterministic import DeterministicConstraints
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.subproblem import Subproblem
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status
from chanceopt.scaling.scales import Scales
from chanceopt.solving.run import Run

CONTRADICTORY = (
    "The bounds and the constraints other than a Chance could not be met together, even on their own, so no "
    "epsilon can help. Check them against each other; if some are nonlinear, try another x0."
)
NO_INTEGER_POINT = (
    "No whole numbers meet the bounds and the linear constraints together, so no epsilon can help. Check "
    "them against each other."
)


class ZeroObjective:
    """With this, a descent only restores feasibility."""

    noise = 0.0
    hessian = None

    def value(self, x: np.ndarray) -> float:
        return 0.0

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)


def is_contradictory(run: Run, scales: Scales, x: np.ndarray) -> bool:
    """Whether restoration from x fails on the deterministic constraints. If they are convex, it is proof."""
    region = run.region
    check = run.budget.check
    has_constraints = len(region.low) > 0
    if not (has_constraints and region.violated(x, scales.variables)):
        return False
    blocks = [DeterministicConstraints(region, scales, x, check)]
    problem = Subproblem(
        "contradiction on 0 scenarios",
        ZeroObjective(),
        blocks,
        region,
        scales.variables,
        lambda _: None,
        check,
    )
    return descend(problem, x, Tolerance(0.0, exact=True)).status == Status.INFEASIBLE
