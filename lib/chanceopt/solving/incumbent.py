"""The best design so far. It has one owner, which accepts a new one only by comparing exact passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.tally import Evaluation
from chanceopt.evaluation.units import Units
from chanceopt.explaining.explanation import Explanation
from chanceopt.local.model import LocalModel
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.explained import explained
from chanceopt.solving.run import Run

# A design of which nothing is known is first tried on a pilot sample, in which PILOT_FAILURES may fail. It
# is not scored if it misses that by PILOT_ERRORS standard errors, which luck does about once in ten million.
PILOT_FAILURES = 30
PILOT_ERRORS = 6
PILOT_FOR_MEAN = 300  # scenarios on which two designs' expected costs are compared


def clearly_too_many(failures: float) -> bool:
    return bool(failures > PILOT_FAILURES + PILOT_ERRORS * np.sqrt(PILOT_FAILURES))


class Shortfall(NamedTuple):
    """How far a design is from feasible, with what matters most first. Each is a sum over constraints."""

    deterministic: float
    means: float  # of the expectations and the CVaRs
    failures: float  # beyond those allowed


@dataclass(frozen=True, eq=False)
class Score:
    """An exact pass, and the constraints that it finds violated, in words."""

    evaluation: Evaluation
    violations: Sequence[str]
    shortfall: Shortfall
    scale: np.ndarray | None = None  # of the variables, which sets what counts as rounding

    @property
    def x(self) -> np.ndarray:
        return self.evaluation.x

    @property
    def objective(self) -> float:
        return self.evaluation.objective

    @property
    def feasible(self) -> bool:
        return not self.violations


class Candidate(NamedTuple):
    """An iterate that held on a sample of `size` scenarios, with the method's estimate of its objective."""

    objective: float
    size: int
    x: np.ndarray


class Incumbent:
    """It keeps the best, the closest and the last exact pass for a goal, and the iterates not yet scored."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.goal = run.goal
        self.scale: np.ndarray | None = None  # of the variables, for a design that is scored without one
        self.caveat = ""  # what the user must know of the best design, if a stop makes it the result
        self._best: Score | None = None
        self._closest: Score | None = None
        self._last: Score | None = None
        self._model: LocalModel | None = None
        self._explained: tuple[LocalModel, Explanation | None] | None = None
        self._candidates: list[Candidate] = []

    @property
    def best(self) -> Score | None:
        """The feasible design with the least objective among all that were scored."""
        return self._best

    @property
    def closest(self) -> Score | None:
        """The best design, or while none is feasible, the one with the least shortfall."""
        return self._best or self._closest

    def beats_best(self, objective: float) -> bool:
        return objective < (np.inf if self._best is None else self._best.objective)

    def score(
        self, x: np.ndarray, scale: np.ndarray | None = None, units: Sequence[Units] | None = None
    ) -> Score:
        """An exact pass at x, unless there has just been one. Its tallies have the members in `units`."""
        for known in (self.closest, self._last):
            if known is not None and np.array_equal(known.x, x):
                return known
        evaluation = self.run.evaluator.evaluate(x, self.goal.rows, units)
        self._last = self._judged(evaluation, self.scale if scale is None else scale)
        if self._closest is None or self._last.shortfall <= self._closest.shortfall:
            self._closest = self._last
        if self._last.feasible and self.beats_best(evaluation.objective):
            self._best = self._last
        self._candidates = [other for other in self._candidates if not np.array_equal(other.x, x)]
        return self._last

    def _judged(self, evaluation: Evaluation, scale: np.ndarray | None) -> Score:
        run = self.run
        region = run.region
        violations = []
        excess = 0.0
        for c, (tally, allowed) in enumerate(zip(evaluation.tallies, self.goal.allowed, strict=True)):
            if tally.failures > allowed:
                violations.append(
                    f"{run.name_of_failing(c, tally)} fails in {self.goal.excess(c, tally.failures)}"
                )
                excess += tally.failures - allowed

        amounts = run.violated(evaluation.x, scale)
        outside = np.abs(region.clip(evaluation.x) - evaluation.x)
        if outside.max() > 0:  # a user's method may do that
            amounts[f"a bound of {region.variable_name(int(outside.argmax()))}"] = outside.max()
        misses = {name: np.fmin(amount, np.inf) for name, amount in amounts.items()}  # NaN is the worst
        worst_first = sorted(misses, key=lambda name: -misses[name])
        violations += [f"{name} does not hold, by {amounts[name]:.4g}" for name in worst_first]
        of_means = sum(misses.pop(name, 0.0) for name in run.names_of_means_and_cvars)
        return Score(evaluation, violations, Shortfall(sum(misses.values()), of_means, excess), scale)

    def model(self, score: Score) -> LocalModel:
        """At a feasible design. The outside check and the explanation share it."""
        if self._model is None or not np.array_equal(self._model.x, score.x):
            run = self.run
            self._model = LocalModel(run.form, run.evaluator, run.cvars, run.goal.allowed, score.evaluation)
        return self._model

    def explanation(self, score: Score) -> Explanation | None:
        if not (score.feasible and np.isfinite(score.objective)):
            return None
        model = self.model(score)
        if self._explained is None or self._explained[0] is not model:
            self._explained = model, explained(model)
        return self._explained[1]

    def propose(self, x: np.ndarray, objective: float, size: int) -> None:
        """Note an iterate that holds on a sample of `size`. It is scored only if it is needed."""
        self._candidates.append(Candidate(objective, size, x))

    def withdraw(self, size: int) -> None:
        """Forget the iterates that seemed to hold on a sample of this size."""
        self._candidates = [candidate for candidate in self._candidates if candidate.size != size]

    def candidates(self, least_size: int = 0) -> list[Candidate]:
        """Those that may beat the best design, the most promising first."""
        found = [c for c in self._candidates if c.size >= least_size and self.beats_best(c.objective)]
        return sorted(found, key=lambda candidate: candidate.objective)

    def consider(self, x: np.ndarray) -> None:
        """Score a design of which nothing is known, such as the start, unless a pilot sample rules it out."""
        if not (self._is_clearly_worse(x) or self.run.violated(x) or self._is_clearly_infeasible(x)):
            self.score(x)

    def _pilot(self, size: float) -> Rows:
        return self.goal.rows.sample(int(size), np.random.default_rng(0))

    def _is_clearly_worse(self, x: np.ndarray) -> bool:
        """Whether x has a higher objective than the best design, as far as that shows without a pass."""
        evaluator = self.run.evaluator
        if self._best is None:
            return False
        if not isinstance(evaluator.f, ScenarioFunction):
            return not self.beats_best(evaluator.objective(x, self.goal.rows))
        if self.goal.rows.weights is not None:  # a pilot sample may miss most of the weight
            return False
        if isinstance(evaluator.statistic, UpperQuantile):
            losses = evaluator.losses(x, self._pilot(PILOT_FAILURES / evaluator.statistic.share))
            return clearly_too_many(int(np.count_nonzero(losses > self._best.objective)))
        if evaluator.statistic is not None:
            return False
        xi = self._pilot(PILOT_FOR_MEAN).read()
        differences = evaluator.direct(evaluator.f, x, xi) - evaluator.direct(evaluator.f, self._best.x, xi)
        return bool(differences.mean() > PILOT_ERRORS * differences.std() / np.sqrt(len(differences)))

    def _is_clearly_infeasible(self, x: np.ndarray) -> bool:
        for c, epsilon in enumerate(self.goal.epsilons):
            rows = self._pilot(PILOT_FAILURES / epsilon)
            saves_time = 2 * len(rows) < len(self.goal.rows) and rows.weights is None
            if saves_time and clearly_too_many(self.run.evaluator.tally(c, x, rows).failures):
                return True
        return False
