"""One solve in progress: what a method needs from the problem, and where it reports to."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from chanceopt.arguments import check_count
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluation, Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.problem import Problem, named
from chanceopt.problem.region import Region
from chanceopt.results.certificate import Certificate
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.progress import ProgressBar


class Step(NamedTuple):
    """What a callback is given after each update. `objective` and `quantile` are the method's estimates."""

    x: np.ndarray
    epochs: float
    seconds: float
    objective: float
    quantile: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's own account of how it ended. The exact pass has the last word."""

    x: np.ndarray
    status: Status
    message: str = ""
    certificate: Certificate | None = None


class Stopped(Exception):
    """The callback asked to stop."""


class Run(Evaluator):
    def __init__(
        self,
        problem: Problem,
        x0: np.ndarray,
        seed: int = 0,
        workers: Workers | None = None,
        callback: Callable[[Step], object] | None = None,
    ) -> None:
        self.problem, self.seed, self.callback = problem, check_count(seed, "seed", least=0), callback
        self.region = Region(x0, problem.bounds, problem.projection, named(problem, chance=False))
        chances, x = named(problem, chance=True), self.region.start
        if not np.isfinite(x).all():
            raise ValueError(f"projection: expected finite numbers at the start, got {x}")
        super().__init__(problem.objective, chances, Rows.all_of(problem._source), x, workers or Workers())
        self.names = [name for name, _ in chances]
        self.epsilons = [chance.epsilon for _, chance in chances]
        self.start = self.best = x  # `best` is what an interrupted run returns
        self.leading = True  # false while a method tries designs that may be worse
        self.exact: Evaluation | None = None  # the last exact pass, which need not be repeated
        self.size, self.steps = len(self.rows), list[tuple[float, float, float, float]]()
        self.bar = ProgressBar("", shown=False)
        width = self.region.upper - self.region.lower
        scale = np.where(x != 0, np.abs(x), np.where(np.isfinite(width) & (width > 0), width, 1.0))
        self.rescale(scale)
        for function in (self.f, *self.g):
            if function.grad is not None and isinstance(function, ScenarioFunction):
                function.given(x, self.few)
            elif function.grad is not None:
                self.objective_gradient(x, self.rows)
        self.restart_clock()

    def rescale(self, scale: np.ndarray) -> None:
        self.differences = Differences(self.region.lower, self.region.upper, scale)

    def restart_clock(self) -> None:
        """Leave out of the timings whatever came before, which may have been compilation."""
        self.began, self.seconds = time.perf_counter(), dict.fromkeys(self.seconds, 0.0)

    @property
    def epochs(self) -> float:
        return self.count / self.size

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def report(self, x: np.ndarray, objective: float, quantile: float, updates: int = 1) -> None:
        """Record an iterate. `quantile` is the largest among the chance constraints."""
        entry = (self.epochs, self.elapsed, float(objective), float(quantile))
        self.steps.append(entry)
        self.bar.advance(updates, f"objective {objective:.6g}, {entry[0]:.1f} epochs")
        if self.callback is not None:
            try:
                answer = self.callback(Step(x.copy(), *entry))
            except StopIteration:
                answer = True
            if answer is True or answer is np.True_:
                raise Stopped


@runtime_checkable
class Method(Protocol):
    def _minimise(self, run: Run, x: np.ndarray) -> Outcome: ...
