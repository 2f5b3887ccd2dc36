"""A `Quantile` objective, restated as a chance constraint on one more variable t.

The quantile of f(x, xi) at the level 1 - share is the least t that f exceeds with a probability of at most
`share`. So minimising it over x is the problem

    minimise    t  over x and t
    subject to  P(f(x, xi) - t <= 0) >= 1 - share,  and the problem's own constraints.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.methods.auto.nested import solve_within, with_best_design
from chanceopt.scaling.lifted import lifted
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise, Outcome


class QuantileLayer:
    def __init__(self, run: Run, quantile: UpperQuantile, solver_for: Callable[[Run], Minimise]) -> None:
        x = run.region.start
        rows = run.goal.rows
        t = run.evaluator.objective(x, rows.sample(SAMPLE, np.random.default_rng(0)))
        if not np.isfinite(t):
            t = 0.0
        self.share = quantile.share
        self.lifted_run = lifted(run, x, t, t_coefficients=np.ones(1))
        self.minimise = solver_for(self.lifted_run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        goal = incumbent.goal
        inner = Incumbent(self.lifted_run, Goal(goal.rows, (*goal.epsilons, self.share)))
        outcome = solve_within(incumbent, inner, self.minimise, history)
        return with_best_design(incumbent, outcome)
