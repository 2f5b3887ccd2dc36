"""A local search in the integer variables, with any others held where they are.

It builds a linear model around the best design (linear_model.py), and scores the designs that promise a gain
on that model. After a gain, it builds a new model. The designs come from HiGHS if that can solve the model
quickly, as it can most coverings, and from a heuristic (ruin_and_recreate.py).
"""

import numpy as np

from chanceopt.evaluation.functions import PlainFunction
from chanceopt.methods.auto.integer.linear_model import LinearModel, linear_model
from chanceopt.methods.auto.integer.linearity import Linearity
from chanceopt.methods.auto.integer.milp import MIN_IMPROVEMENT, search_below
from chanceopt.methods.auto.integer.ruin_and_recreate import Proposals, Walks
from chanceopt.scaling.scales import Scales
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score

# The search ends after ROUNDS rounds of proposals without a gain.
ROUNDS = 30
POLISH_ROUNDS = 150  # with polish=True
# Once HiGHS has solved an exact model, only other discarded scenarios can gain. The walks then get
# rounds // SOLVED_DIVISOR rounds.
SOLVED_DIVISOR = 2
# While no design is feasible, those rounds are shared among this number of models.
INFEASIBLE_CENTRES = 3
# The rest of a round's proposals are passed over once this many have failed.
FAILURES_PER_ROUND = 3
# A gain counts above this share of the mean cost of a move.
MIN_GAIN = 1e-6
# This number of nodes was enough for coverings of 200 rows and 1,000 columns.
NODE_LIMIT = 500


class LocalSearch:
    """The incumbent keeps the best design."""

    def __init__(
        self, incumbent: Incumbent, history: History, scales: Scales, linearity: Linearity, polish: bool
    ) -> None:
        self.incumbent = incumbent
        self.history = history
        self.run = incumbent.run
        self.goal = incumbent.goal
        self.scales = scales
        self.linearity = linearity
        self.rounds = POLISH_ROUNDS if polish else ROUNDS
        self.rng = np.random.default_rng(self.run.seed)
        self.tried: set[bytes] = set()
        self.uses_highs = linearity.objective  # until it fails once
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
        model = linear_model(self.run, self.goal, self.scales, x, self.linearity)
        self.history.record(x, model.objective, model.quantile, phase="local search")
        walks = Walks(model, self.run.budget, self.rng)
        best_at_first = incumbent.best
        if self.uses_highs:
            self.uses_highs = self.score_optimum(model)
        if self.uses_highs and not model.errors.any():
            rounds //= SOLVED_DIVISOR
        for _ in range(rounds):
            best_before = incumbent.best
            proposals = walks.next_round()
            self.score_promising(model, proposals)
            if incumbent.best is best_before and best_before is not best_at_first:
                break
        return proposals.designs[0] if len(proposals.designs) else x

    def score_optimum(self, model: LinearModel) -> bool:
        """That of the model, if it promises a gain. Returns whether HiGHS could solve the model."""
        best = self.incumbent.best
        unit = np.abs(model.cost).mean() or 1.0
        cutoff = np.inf if best is None else (best.objective - model.objective) / unit - MIN_IMPROVEMENT
        bounds = (model.lower, model.upper)
        rows = [(model.matrix, -np.inf, -model.values)]
        found = search_below(cutoff, model.cost / unit, 1, bounds, rows, NODE_LIMIT, self.run.budget)
        # The best design of an unfinished search is often poor, and would be a poor centre.
        if found.is_complete and found.x is not None:
            self.incumbent.consider(model.centre + found.x.round())
        return found.is_complete

    def score_promising(self, model: LinearModel, proposals: Proposals) -> None:
        """Those that are new, hold within the model's errors, and would gain. The safest come first."""
        evaluator = self.run.evaluator
        # The model of a nonlinear cost may be far off, and its true value takes no pass.
        evaluates_cost = isinstance(evaluator.f, PlainFunction) and not self.linearity.objective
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
