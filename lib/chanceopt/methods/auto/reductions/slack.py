"""Some constraints on the scenarios get a slack t, which is minimised in place of the objective:

    minimise    t  over x and t >= MIN_T
    subject to  the constraints, with g_j(x, xi) - t * s_j in place of each member that has a slack,

where s_j is the standard deviation of that member at the start. They all hold as they were if t <= 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.reductions.reduction import Reduction
from chanceopt.problem.lifting import minimising_t
from chanceopt.problem.standard_form import ChanceLimit, StandardForm
from chanceopt.scaling.scales import MemberStatistics
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run

# In standard deviations. Nothing else may bound t.
MIN_T = -3
# s_j = DETERMINISTIC_COEFFICIENT * (its size) for a deterministic member: it gains nothing below zero.
DETERMINISTIC_COEFFICIENT = 1e-3


@dataclass(frozen=True, eq=False)
class Slack(Reduction):
    x: np.ndarray  # the start
    values: Mapping[ScenarioFunction, np.ndarray]  # the `pilot_values` of each function that gets the slack
    chances: Sequence[ChanceLimit]  # in place of the problem's own

    def apply(self, run: Run) -> StandardForm:
        form = replace(run.form.starting_at(self.x), chances=tuple(self.chances))
        slacks = {function: coefficients(values) for function, values in self.values.items()}
        return minimising_t(form, 0.0, MIN_T, slacks)


def pilot_values(run: Run, function: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    return run.evaluator.values(function, x, run.goal.rows.sample(SAMPLE, np.random.default_rng(0)))


def coefficients(values: np.ndarray) -> np.ndarray:
    """s_j for each member. If none varies, their sizes take over."""
    spread = MemberStatistics.of(values, None)
    if not spread.random.any():
        return spread.sizes
    return np.where(spread.random, spread.deviation, spread.sizes * DETERMINISTIC_COEFFICIENT)
