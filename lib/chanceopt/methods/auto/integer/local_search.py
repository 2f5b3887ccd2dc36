"""A local search in the integer variables, with any others held where they are.

It builds a linear model around the best design (linear_model.py), lets a quick heuristic propose designs on
that model (ruin_and_recreate.py), and scores those that promise a gain. After a gain, it builds a new model.
"""

import numpy as np

from chanceopt.evaluation.functions import PlainFunction
from chanceopt.methods.auto.integer.linear_model import LinearModel, linear_model
from chanceopt.methods.auto.integer.ruin_and_recreate import Proposals, Walks
from chanceopt.scaling.scales import Scales
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score

# The search ends after ROUNDS rounds of proposals without a gain.
ROUNDS = 30
POLISH_ROUNDS = 150  # with polish=True
# While no design is feasible, those rounds are shared among this number of models.
INFEASIBLE_CENTRES = 3
# The rest of a round's proposals are passed over once this many have failed.
FAILURES_PER_ROUND = 3
# A gain counts above this share of the mean cost of a move.
MIN_GAIN = 1e-6


class LocalSearch:
    """The incumbent keeps the best design."""

    def __init__(
        self, incumbent: Incumbent, history: History, scales: Scales, linear_objective: bool, polish: bool
    ) -> None:
        self.incumbent = incumbent
        self.history = history
        self.run = incumbent.run
        self.goal = incumbent.goal
        self.scales = scales
        self.linear_objective = linear_objective
        self.rounds = POLISH_ROUNDS if polish else ROUNDS
        self.rng = np.random.default_rng(self.run.seed)
        self.tried: set[bytes] = set()
        self.local_optimum: Score | None = None  # the last design around which nothing was gained

    def search_from(self, x: np.ndarray) -> None:
        """x need not be feasible. The search goes on from the best design that is known."""
        for _ in range(INFEASIBLE_CENTRES):
            x = self.search_around(x, self.rounds // INFEASIBLE_CENTRES)
            if self.incumbent.best is not None:
                break
        self.improve_best()

    def improve_best(self) -> None:
        while (best := self.incumbent.best) is not None and best is not self.local_optimum:
            self.search_around(best.x, self.rounds)
            self.local_optimum = best

    def search_around(self, x: np.ndarray, rounds: int) -> np.ndarray:
        """On the model at x, until a run of gains ends. Returns the safest design of the last round."""
        incumbent = self.incumbent
        model = linear_model(self.run, self.goal, self.scales, x, self.linear_objective)
        self.history.record(x, model.objective, model.quantile)
        walks = Walks(model, self.run.region, self.run.budget, self.rng)
        best_at_first = incumbent.best
        for _ in range(rounds):
            best_before = incumbent.best
            proposals = walks.next_round()
            self.score_promising(model, proposals)
            if incumbent.best is best_before and best_before is not best_at_first:
                break
        return proposals.designs[0] if len(proposals.designs) else x

    def score_promising(self, model: LinearModel, proposals: Proposals) -> None:
        """Those that are new, hold within the model's errors, and would gain. The safest come first."""
        evaluator = self.run.evaluator
        # The model of a nonlinear cost may be far off, and its true value takes no pass.
        evaluates_cost = isinstance(evaluator.f, PlainFunction) and not self.linear_objective
        min_gain = MIN_GAIN * np.abs(model.cost).mean()
        failures = 0
        for x, objective, violation in zip(*proposals, strict=True):
            if violation > 1 or failures == FAILURES_PER_ROUND:
                break
            if x.tobytes() in self.tried:
                continue
            if evaluates_cost:
                objective = evaluator.objective(x, self.goal.rows)
            if not self.incumbent.beats_best(objective + min_gain):
                continue
            self.tried.add(x.tobytes())
            best_before = self.incumbent.best
            self.incumbent.consider(x)
            if self.incumbent.best is best_before:
                failures += 1
