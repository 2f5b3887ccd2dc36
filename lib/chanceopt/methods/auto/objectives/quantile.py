"""A `Quantile` objective: the least t that f stays within, often enough."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.methods.auto.nested import at_its_best, solve_within
from chanceopt.scaling.lifted import lifted
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise, Outcome


class LowestQuantile:
    def __init__(self, run: Run, quantile: UpperQuantile, below: Callable[[Run], Minimise]) -> None:
        x, rows = run.region.start, run.goal.rows.sample(SAMPLE, np.random.default_rng(0))
        t = run.evaluator.objective(x, rows)
        self.share, self.lifted = quantile.share, lifted(run, x, t if np.isfinite(t) else 0.0, np.ones(1))
        self.minimise = below(self.lifted)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        inner = Incumbent(self.lifted, Goal(incumbent.goal.rows, (*incumbent.goal.epsilons, self.share)))
        return at_its_best(incumbent, solve_within(incumbent, inner, self.minimise, history))
