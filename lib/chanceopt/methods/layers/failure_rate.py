"""A `FailureRate` objective, by a sequence of quantile problems, as in Dinkelbach's method for a ratio.

If a design fails in a share r of the scenarios, the quantile of g that leaves r above it is zero there. A
design that lowers this quantile fails less often, and sets the next r.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.layers.nested import at_its_best, solve_within
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.lifted import lifted
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.scales import SAMPLE, Spread
from chanceopt.solving.verdict import Minimise, Outcome

ROUNDS = 30  # the convergence is superlinear, and takes three to five
FIRST_SHARE = 0.5  # where the start is infeasible, or mostly fails
NOTABLE = 0.3  # in sampling errors: a smaller gain is the last, as the next would be far smaller still
DEEPEST = 3  # spreads below zero, beyond which no quantile is pushed: nothing else may bound it
CERTAIN = 1e-3  # of its size: the slope of a member without spread, which gains nothing by going below zero
BOLDER = 0.7  # of the share, for a g such as max(shortfall, 0), whose quantile is flat once it is zero
ALL_FAIL = "Every scenario fails at every design that was found. Check the sign of g, or try another x0."


class FewestFailures:
    def __init__(self, run: Run, thorough: bool, below: Callable[[Run], Minimise]) -> None:
        self.run, self.notable, self.below, self.x = run, 0 if thorough else NOTABLE, below, run.region.start

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        rows, score = incumbent.goal.rows, incumbent.score(self.x)
        size, weights = len(rows), np.ones(1) if rows.weights is None else rows.weights
        lightest, outcome = weights.min() / size, Outcome(self.x, Status.CONVERGED)
        rate = score.objective if score.feasible else np.inf
        share = min(rate, FIRST_SHARE)
        for _ in range(ROUNDS if rate > 0 else 0):
            outcome = self.lowered(incumbent, history, outcome.x, share - lightest / 2, score.objective)
            score, before = incumbent.score(outcome.x), rate
            gained = score.feasible and score.objective < min(before, 1)
            if not (outcome.status == Status.CONVERGED or gained) or score.objective == 0:
                break
            rate = score.objective
            if rate == 1:  # aim at ever fewer scenarios
                if (share := 1 - (1 - share) / 10) > 1 - 1 / size:
                    return at_its_best(incumbent, replace(outcome, status=Status.STALLED, message=ALL_FAIL))
                continue
            # With weights, the rate is taken to be as uncertain as if the typical scenario failed.
            error = np.sqrt(rate * (1 - rate) * np.median(weights) / size)
            if share == before and before - rate <= self.notable * error:
                break
            share = rate
        if score.feasible and score.objective == 0:  # nothing is better, whatever the descent made of it
            outcome = Outcome(score.x, Status.CONVERGED)
        outcome = at_its_best(incumbent, outcome)
        self.x = outcome.x
        return outcome

    def lowered(
        self, incumbent: Incumbent, history: History, x: np.ndarray, share: float, rate: float
    ) -> Outcome:
        """Minimise the quantile of g that leaves `share` above it, with each member in its spread at x."""
        evaluator, goal = self.run.evaluator, incumbent.goal
        assert isinstance(evaluator.f, ScenarioFunction)
        values = evaluator.values(evaluator.f, x, goal.rows.sample(SAMPLE, np.random.default_rng(0)))
        spread = Spread.of(values, None)
        share = BOLDER * min(share, rate) if values.min() == 0 < min(values.max(), rate) else share
        slopes = np.where(
            spread.random, spread.deviation, spread.sizes * (CERTAIN if spread.random.any() else 1)
        )
        run = lifted(self.run, x, 0.0, slopes, -DEEPEST)
        inner = Incumbent(run, Goal(goal.rows, (*goal.epsilons, share)))
        return solve_within(incumbent, inner, self.below(run), history, rate)
