"""The interface of a reduction, as in CVXPY, and how a problem is solved by way of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.problem.standard_form import StandardForm
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Candidate, Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

NOT_REPEATED = (
    "The design that the search converged to did not hold when it was scored again; this is the best that "
    "did. Check that f and g give the same finite values at every call."
)


class Reduction(ABC):
    """Restates the problem `run.form` as another. It may evaluate the functions, by `run.evaluator`."""

    def accepts(self, run: Run) -> bool:
        """Whether it has anything to restate in this problem."""
        return True

    @abstractmethod
    def apply(self, run: Run) -> StandardForm:
        """The reduced problem, with its start."""

    def invert(self, run: Run, y: np.ndarray) -> np.ndarray:
        """The design that a point of the reduced problem stands for. Added variables come last."""
        return y[: run.region.size]


@dataclass(frozen=True, eq=False)
class Restart(Reduction):
    """The same problem, from x."""

    x: np.ndarray

    def apply(self, run: Run) -> StandardForm:
        return run.form.starting_at(self.x)


class Reduced:
    """A reduced problem. The `outer` solve gets its iterates and designs, even if it is stopped."""

    def __init__(self, reduction: Reduction, outer: Incumbent) -> None:
        self.reduction = reduction
        self.outer = outer
        self.inner = Incumbent(replace(outer.run, form=reduction.apply(outer.run)))

    def invert(self, y: np.ndarray) -> np.ndarray:
        return self.reduction.invert(self.outer.run, y)

    def solve(self, minimise: Minimise, history: History, objective: float | None = None) -> Outcome:
        """If the reduced objective says nothing of the outer one, the history shows this `objective`."""
        try:
            outcome = minimise(self.inner, InvertingHistory(history, self.invert, objective))
        finally:
            self.propose_designs(same_objective=objective is None)
        return replace(outcome, x=self.invert(outcome.x))

    def propose_designs(self, same_objective: bool) -> None:
        """The best design and those not yet scored, as the outer solve may end before it has scored any."""
        candidates = self.inner.candidates()
        if (best := self.inner.best) is not None:
            # Where its outer objective is unknown, -inf has it scored first.
            objective = best.objective if same_objective else -np.inf
            candidates.append(Candidate(objective, len(self.inner.goal.rows), best.x))
        for candidate in candidates:
            x = self.invert(candidate.x)
            if np.array_equal(x, self.outer.run.region.rounded(x)):  # which those of a relaxation are not
                self.outer.propose(x, candidate.objective, candidate.size)


class InvertingHistory(History):
    """Records the iterates of a reduced problem in the outer history."""

    def __init__(
        self, outer: History, invert: Callable[[np.ndarray], np.ndarray], shown_objective: float | None
    ) -> None:
        super().__init__(outer.latest, outer.meter, outer.size, outer.bar, None)
        self.outer = outer
        self.invert = invert
        self.shown_objective = shown_objective

    def record(
        self, x: np.ndarray, objective: float, quantile: float, updates: int = 1, phase: str = ""
    ) -> None:
        if self.shown_objective is not None:
            objective = self.shown_objective
        self.outer.record(self.invert(x), objective, quantile, updates, phase)


def with_best_design(incumbent: Incumbent, outcome: Outcome) -> Outcome:
    """The outcome with the best design that is known, which may be the start.

    If it claims convergence at a design that fails its exact pass, and another passes, it has stalled.
    """
    region = incumbent.run.region
    score = incumbent.score(outcome.x)
    incumbent.consider(region.start)
    best = incumbent.best
    if best is None:
        return outcome
    confirmed = score.feasible and score.objective < np.inf
    if outcome.status == Status.CONVERGED and not confirmed:
        return Outcome(best.x, Status.STALLED, NOT_REPEATED)
    return replace(outcome, x=best.x)
