"""Where no design is feasible, searches for the one that comes closest within the deterministic constraints.

A descent that cannot meet all constraints ends somewhere between them, at a design that says nothing. So the
constraints on the scenarios that are broken get a slack t, which is minimised. First come any expectations
and CVaRs, and then the chance constraints, in rounds as for a `FailureRate` (objectives/failure_rate.py):

    minimise    t
    subject to  P(g_j(x, xi) <= t * s_j for all j) >= 1 - share  for each that is to fail less often,

with a share just below its rate so far. The other chance constraints may get no worse.
"""

from collections.abc import Callable, Sequence

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.nested import solve_within
from chanceopt.methods.auto.objectives.failure_rate import MAX_FIRST_SHARE, MIN_T, t_coefficients
from chanceopt.scaling.lifted import with_slack
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise

MAX_ROUNDS = 8
# A round aims at this share of the failures so far. It is the last if it does not get that far.
PROGRESS = 0.98
# Up to this number of broken chance constraints are also taken one by one, as one may hold the others back.
MOST_TAKEN_SINGLY = 4


class ClosestDesign:
    """The incumbent keeps the design, which may turn out to be feasible after all."""

    def __init__(self, incumbent: Incumbent, history: History, solver_for: Callable[[Run], Minimise]) -> None:
        self.incumbent = incumbent
        self.run = incumbent.run
        self.goal = incumbent.goal
        self.history = history
        self.solver_for = solver_for

    @property
    def closest(self) -> Score:
        assert self.incumbent.closest is not None
        return self.incumbent.closest

    @property
    def rates(self) -> np.ndarray:
        return self.closest.evaluation.failure_rates

    def search(self) -> None:
        run = self.run
        if not np.isfinite(self.closest.shortfall).all():  # no solve can start there
            return
        means_and_cvars = [*run.means, *(cvar.f for cvar in run.cvars)]
        if means_and_cvars and (self.closest.shortfall.deterministic or self.closest.shortfall.means):
            self.minimise_slack(means_and_cvars, np.ones(len(run.names)))
            if self.closest.shortfall.means:
                return
        # At a design outside the deterministic constraints, any of them may only seem to hold.
        is_outside = self.closest.shortfall.deterministic > 0
        broken = np.flatnonzero((self.rates > self.goal.epsilons) | is_outside).tolist()
        self.lower_rates(broken)
        if 1 < len(broken) <= MOST_TAKEN_SINGLY:
            for c in broken:
                self.lower_rates([c])

    def lower_rates(self, chances: list[int]) -> None:
        largest_share = MAX_FIRST_SHARE
        for _ in range(MAX_ROUNDS):
            before = self.closest
            is_outside = before.shortfall.deterministic > 0
            chances = [c for c in chances if self.rates[c] > self.goal.epsilons[c] or is_outside]
            if not chances:
                return
            shares = self.rates.copy()
            shares[chances] = np.minimum(PROGRESS * shares[chances], largest_share)
            shares = np.maximum(shares, self.goal.epsilons)
            self.minimise_slack([self.run.evaluator.g[c] for c in chances], shares)

            has_entered = is_outside and not self.closest.shortfall.deterministic
            has_gained = self.closest.shortfall.failures < PROGRESS * before.shortfall.failures
            aimed_too_low = largest_share < self.rates[chances].max() < 1
            if not (has_entered or has_gained or aimed_too_low):
                return
            largest_share = 1.0

    def minimise_slack(self, functions: Sequence[ScenarioFunction], shares: np.ndarray) -> None:
        """Each chance constraint may fail its share of the scenarios. One with a share of 1 is left out."""
        run = self.run
        x = self.closest.x
        pilot = self.goal.rows.sample(SAMPLE, np.random.default_rng(0))
        coefficients = {f: t_coefficients(run.evaluator.values(f, x, pilot)) for f in functions}
        left_out = [g for g, share in zip(run.evaluator.g, shares, strict=True) if share >= 1]
        relaxed = with_slack(run, x, coefficients, left_out, MIN_T)
        inner = Incumbent(relaxed, Goal(self.goal.rows, tuple(shares[shares < 1])))
        objective = self.closest.objective
        outcome = solve_within(self.incumbent, inner, self.solver_for(relaxed), self.history, objective)
        self.incumbent.score(outcome.x)
