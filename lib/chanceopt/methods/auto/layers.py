"""Reduces a problem, step by step, to one that the phases take: a cost or a mean, in continuous variables."""

from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.evaluation.statistics import FailingShare
from chanceopt.methods.auto.continuation import Continuation
from chanceopt.methods.auto.integer.search import search_around_relaxation
from chanceopt.methods.auto.phases import Effort
from chanceopt.methods.auto.reductions.epigraphs import CVaREpigraph, QuantileEpigraph
from chanceopt.methods.auto.reductions.integers import RelaxedIntegers
from chanceopt.methods.auto.reductions.reduction import Reduced, Reduction, with_best_design
from chanceopt.methods.auto.rounds import ObjectiveRounds
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.verdict import Outcome

# Each restates a kind of objective, and keeps the optimum. docs/development.md shows how to add one.
OBJECTIVE_REDUCTIONS: list[Reduction] = [
    QuantileEpigraph(),
    CVaREpigraph(),
]


class Layers:
    """It may solve a problem for one set of epsilons after another, and then builds on earlier solutions."""

    def __init__(self, effort: Effort, seed: int) -> None:
        self.effort = effort
        self.seed = seed
        self.continuation = Continuation(seed)
        self.least_failing: np.ndarray | None = None  # the last solution for a `FailureRate`

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        for reduction in OBJECTIVE_REDUCTIONS:
            if reduction.accepts(run):
                return self.solve_by(reduction, incumbent, history)
        if isinstance(run.form.statistic, FailingShare):
            return self.solve_in_rounds(incumbent, history)
        assert run.form.statistic is None, f"no reduction accepts the objective {run.form.statistic!r}"
        if RelaxedIntegers().accepts(run):
            return self.solve_with_integers(incumbent, history)
        return self.continuation.solve(incumbent, history, self.effort)

    def solve_afresh(self, incumbent: Incumbent, history: History) -> Outcome:
        """Another problem, for which the earlier solutions are of no use."""
        return Layers(self.effort, self.seed).solve(incumbent, history)

    def solve_by(self, reduction: Reduction, incumbent: Incumbent, history: History) -> Outcome:
        """Like any design, the solution is then judged in the scales that were measured on the way."""
        reduced = Reduced(reduction, incumbent)
        outcome = reduced.solve(self.solve, history)
        best = reduced.inner.best
        if best is not None and best.scale is not None:
            scale = np.abs(reduced.invert(best.x + best.scale) - reduced.invert(best.x))
            incumbent.score(outcome.x, scale)
        return with_best_design(incumbent, outcome)

    def solve_in_rounds(self, incumbent: Incumbent, history: History) -> Outcome:
        region = incumbent.run.region
        x0 = region.start if self.least_failing is None else self.least_failing
        thorough = self.effort.polish or bool(region.integer.any())
        outcome = ObjectiveRounds(incumbent, history, self.solve_afresh).solve(x0, thorough)
        self.least_failing = outcome.x
        return outcome

    def solve_with_integers(self, incumbent: Incumbent, history: History) -> Outcome:
        minimise = partial(self.continuation.solve, effort=replace(self.effort, polish=False))
        relaxed = Reduced(RelaxedIntegers(), incumbent).solve(minimise, history)
        return search_around_relaxation(relaxed, incumbent, history, self.effort)
