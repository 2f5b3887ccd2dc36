"""A solve within a solve, whose iterates and best design must reach the outer one even if it is stopped."""

from dataclasses import replace

import numpy as np

from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.verdict import Minimise, Outcome


class Forwarded(History):
    """Passes iterates on without the variable that was added; if there is an `objective`, with that."""

    def __init__(self, outer: History, objective: float | None) -> None:
        super().__init__(outer.latest, outer.meter, outer.size, outer.bar, None)
        self.outer, self.objective = outer, objective

    def record(self, x: np.ndarray, objective: float, quantile: float, updates: int = 1) -> None:
        shown = objective if self.objective is None else self.objective
        self.outer.record(x[: len(self.latest)], shown, quantile, updates)


def solve_within(
    outer: Incumbent, inner: Incumbent, minimise: Minimise, history: History, objective: float | None = None
) -> Outcome:
    size, region = len(outer.goal.rows), outer.run.region
    try:
        outcome = minimise(inner, Forwarded(history, objective))
    except BaseException:
        for candidate in [] if inner.best else inner.candidates():
            outer.propose(candidate.x[: region.size], candidate.objective, candidate.size)
        if inner.best or not inner.candidates():  # the objective is not known, so it is scored first
            x = inner.best.x if inner.best else history.latest
            outer.propose(region.rounded(x[: region.size]), -np.inf, size)
        raise
    return replace(outcome, x=outcome.x[: region.size])


def at_its_best(incumbent: Incumbent, outcome: Outcome) -> Outcome:
    """With the best design that is known, which may be the start."""
    incumbent.score(outcome.x)
    incumbent.consider(incumbent.run.region.start)
    return outcome if incumbent.best is None else replace(outcome, x=incumbent.best.x)
