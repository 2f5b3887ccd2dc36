"""Which parts of an integer problem are linear, as tested once on a pilot sample."""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.noise import is_linear, perturbed
from chanceopt.scaling.scales import Scales
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run


class Linearity(NamedTuple):
    objective: bool
    # All constraints are linear, with the scenarios in their right-hand sides: g(x, xi) = A x + b(xi).
    scenarios_only_shift: bool


def linearity_at(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> Linearity:
    evaluator = run.evaluator
    pilot_rows = goal.rows.sample(SAMPLE, np.random.default_rng(0))
    moves = run.region.differences(scales.variables)
    objective = is_linear(lambda y: np.array(evaluator.objective(y, pilot_rows)), x, moves)
    if not scales.linear:
        return Linearity(objective, scenarios_only_shift=False)

    xi = pilot_rows.read()
    nearby = perturbed(moves, x)
    changes = (evaluator.direct(g, nearby, xi) - evaluator.direct(g, x, xi) for g in evaluator.g)
    only_shift = all(np.allclose(change, change[0], atol=0) for change in changes)
    return Linearity(objective, only_shift)
