"""A `FailureRate` objective, by a sequence of quantile problems, as in Dinkelbach's method for a ratio.

If a design fails in a share r of the scenarios, the quantile of g that leaves r above it is zero there. A
design that lowers this quantile fails less often, and sets the next r.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.nested import at_its_best, solve_within
from chanceopt.results.result import Status
from chanceopt.scaling.lifted import lifted
from chanceopt.scaling.scales import Spread
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise, Outcome

ROUNDS = 30  # the most quantile problems
FIRST_SHARE = 0.5  # where the start is infeasible, or mostly fails
FEWER = 10  # while all fail, each round asks so many times fewer scenarios to hold
NOTABLE = 0.3  # in sampling errors: a smaller gain is the last, as the next would be far smaller still
DEEPEST = 3  # spreads below zero, beyond which no quantile is pushed: nothing else may bound it
CERTAIN = 1e-3  # of its size: the slope of a member without spread, which gains nothing by going below zero
BOLDER = 0.7  # of the share, for a g such as max(shortfall, 0), whose quantile is flat once it is zero
LIGHTEST = 1e-12  # a smaller share is lost in rounding beside 1
SHORT_DIGITS, ROUNDING = 4, 1e-6  # a design so near to one with so few digits is tried as that too
ALL_FAIL = "Every scenario fails at every design that was found. Check the sign of g, or try another x0."


class FewestFailures:
    def __init__(self, run: Run, thorough: bool, below: Callable[[Run], Minimise]) -> None:
        self.run, self.notable, self.below, self.x = run, 0 if thorough else NOTABLE, below, run.region.start

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.rounds(incumbent, history)
        if incumbent.best is not None and incumbent.best.objective == 0:  # whatever the descent made of it
            outcome = Outcome(incumbent.best.x, Status.CONVERGED)
        outcome = at_its_best(incumbent, outcome)
        self.x = outcome.x
        return outcome

    def rounds(self, incumbent: Incumbent, history: History) -> Outcome:
        """Each sets out from the best design, and aims at a `share` of failures: mostly its rate."""
        rows, outcome, score = incumbent.goal.rows, Outcome(self.x, Status.CONVERGED), incumbent.score(self.x)
        weights = np.ones(1) if rows.weights is None else rows.weights
        lightest, typical = max(weights.min() / len(rows), LIGHTEST), np.median(weights) / len(rows)
        rate = score.objective if score.feasible else np.inf
        share = min(rate, FIRST_SHARE)
        for _ in range(ROUNDS):
            if rate == 0:
                break
            aim = max(share, lightest) - lightest / 2
            outcome = self.lowered(incumbent, history, score.x, aim, score.objective)
            score, before = self.best_after(incumbent, outcome.x), rate
            rate = score.objective
            if outcome.status != Status.CONVERGED and not (score.feasible and rate < min(before, 1)):
                break
            if rate == 1:
                if share >= 1 - lightest:
                    return replace(outcome, status=Status.STALLED, message=ALL_FAIL)
                share = min(1 - (1 - share) / FEWER, 1 - lightest)
            elif share == before and before - rate <= self.notable * np.sqrt(rate * (1 - rate) * typical):
                break
            else:
                share = rate
        return outcome

    def best_after(self, incumbent: Incumbent, x: np.ndarray) -> Score:
        """On discrete data, an optimum may meet a budget and many scenarios exactly. Rounding spoils that."""
        found, size = incumbent.score(x), np.abs(x).max() or 1.0
        short = self.run.region.project(np.round(x, SHORT_DIGITS - int(np.ceil(np.log10(size)))))
        if np.abs(short - x).max() < ROUNDING * size:
            incumbent.score(short)
        best = incumbent.best
        return best if best and (best.objective < found.objective or not found.feasible) else found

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
