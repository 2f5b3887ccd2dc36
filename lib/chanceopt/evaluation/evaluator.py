"""Evaluates the objective and the chance constraints on any selection of scenarios, and counts the cost."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from chanceopt.evaluation import tasks
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.terms import Chance, Cost, Expectation
from chanceopt.scenarios.rows import Rows

SHOWN = 20_000  # values of g that a result keeps for its plot
GRADIENT_ENTRIES = 2**19  # the most numbers that one call of a gradient is asked for


@dataclass(frozen=True, eq=False)
class Tally:
    """One chance constraint at one design."""

    worst: np.ndarray  # the largest member in each scenario, with NaN as +inf
    failures: int
    member_failures: np.ndarray
    shown: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """An exact pass over scenarios at the design `x`."""

    x: np.ndarray
    objective: float
    tallies: Sequence[Tally]

    @property
    def failure_rates(self) -> np.ndarray:
        return np.array([tally.failures / len(tally.worst) for tally in self.tallies])

    def __repr__(self) -> str:
        return f"Evaluation(objective={self.objective!r}, failure_rates={self.failure_rates.tolist()})"


class Evaluator:
    def __init__(
        self,
        objective: Cost | Expectation,
        chances: Sequence[tuple[str, Chance]],
        rows: Rows,
        x: np.ndarray,
        workers: Workers,
    ) -> None:
        """Calls each function once, to learn its shape and to compile it before any clock starts."""
        self.rows, self.workers = rows, workers
        self.start: np.ndarray | None = None  # NaN at this design is an error, elsewhere a failure
        self.seconds = {"f": 0.0, "g": 0.0, "quantile": 0.0}
        self.g = [ScenarioFunction(f"g of {name}", term.g, term.grad, True) for name, term in chances]
        self.f: PlainFunction | ScenarioFunction
        self.expectation = isinstance(objective, Expectation)
        if isinstance(objective, Cost):
            self.f = PlainFunction("the objective f", objective.f, objective.grad, x, size=1)
        else:
            self.f = ScenarioFunction("the objective f", objective.f, objective.grad, False)
        self.few = rows.subset(range(min(len(rows), 11 if len(x) == 7 else 7))).read()
        for function in (self.f, *self.g):
            if isinstance(function, ScenarioFunction):
                function.learn_shape(x, self.few)
        for function, (name, term) in zip(self.g, chances, strict=True):
            if term.members is not None and len(term.members) != function.size:
                raise ValueError(
                    f"members of {name}: expected {function.size} names, got {len(term.members)}"
                )
        self.count = len(self.few) * len(self.g)  # evaluations of g, in scenarios
        self.differences = Differences(np.full_like(x, -np.inf), np.full_like(x, np.inf), np.ones_like(x))

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[part] += time.perf_counter() - began

    def over(
        self,
        rows: Rows,
        task: Callable,
        function: ScenarioFunction,
        arguments: Callable[[range], tuple[Any, ...]],
        calls: int = 1,
        most: int | None = None,
    ) -> Iterator[tuple[slice, Any]]:
        """Run a task, which calls `function` so many times, on each batch; yields its place and answer."""
        spans = list(rows.spans(most))
        jobs = ((rows.subset(span), function, *arguments(span)) for span in spans)
        with self.timing("g" if function.is_chance else "f"):
            for span, answer in zip(spans, self.workers.map(task, jobs), strict=True):
                self.count += calls * len(span) * function.is_chance
                yield slice(span.start, span.stop), answer

    def without_nan(
        self, found: np.ndarray, function: ScenarioFunction, x: np.ndarray, rows: Rows
    ) -> np.ndarray:
        if np.isnan(found.min()):
            if self.start is not None and np.array_equal(x, self.start):
                row = rows.numbers[np.argwhere(np.isnan(found))[0, 0]]
                raise ValueError(
                    f"{function.name}: expected numbers at the start, got NaN for the scenario in row {row}; "
                    "start where it is defined"
                )
            found[np.isnan(found)] = np.inf
        return found

    def values(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> np.ndarray:
        """Every member in every scenario, (b, m)."""
        found = np.empty((len(rows), function.size))
        for place, answer in self.over(rows, tasks.values, function, lambda _: (x,)):
            found[place] = answer
        return self.without_nan(found, function, x, rows)

    def worst(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: np.ndarray | None = None
    ) -> np.ndarray:
        """The largest member in every scenario, (b,), each member in its own unit."""
        found = np.empty(len(rows))
        for place, answer in self.over(rows, tasks.worst, g, lambda _: (x, units)):
            found[place] = answer
        return self.without_nan(found, g, x, rows)

    def differentiating(
        self, task: Callable, function: ScenarioFunction, x: np.ndarray, rows: Rows, by_row: np.ndarray
    ) -> list[np.ndarray]:
        calls, most = (
            (len(x) + 1) * (function.grad is None),
            max(1, GRADIENT_ENTRIES // (len(x) * function.size)),
        )
        answers = self.over(
            rows, task, function, lambda at: (x, self.differences, by_row[at.start : at.stop]), calls, most
        )
        return [answer for _, answer in answers]

    def gradients(self, g: ScenarioFunction, x: np.ndarray, rows: Rows, members: np.ndarray) -> np.ndarray:
        """The gradient of one member in each scenario, (b, n)."""
        return np.concatenate(self.differentiating(tasks.gradients, g, x, rows, members))

    def summed_gradient(
        self, function: ScenarioFunction, x: np.ndarray, rows: Rows, weights: np.ndarray
    ) -> np.ndarray:
        """The sum of the gradients of all members in all scenarios, with `weights` of shape (b, m)."""
        return np.sum(self.differentiating(tasks.summed_gradient, function, x, rows, weights), axis=0)

    def objective(self, x: np.ndarray, rows: Rows) -> float:
        if isinstance(self.f, ScenarioFunction):
            return float(self.values(self.f, x, rows).mean())
        self.workers.check()
        with self.timing("f"):
            return float(self.f.values(x)[0])

    def objective_gradient(self, x: np.ndarray, rows: Rows) -> np.ndarray:
        if isinstance(self.f, ScenarioFunction):
            return self.summed_gradient(self.f, x, rows, np.broadcast_to(1 / len(rows), (len(rows), 1)))
        with self.timing("f"):
            return self.f.jacobian(x, self.differences, self.workers.check)[0]

    def tally(self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: np.ndarray | None = None) -> Tally:
        stride = -(-len(rows) // SHOWN)
        worst, members, shown = np.empty(len(rows)), np.zeros(g.size, dtype=int), []
        answers = self.over(
            rows, tasks.tally, g, lambda at: (x, units, slice(-at.start % stride, None, stride))
        )
        for place, (largest, failures, some) in answers:
            worst[place] = largest
            members += failures
            shown.append(some)
        self.without_nan(worst, g, x, rows)
        return Tally(worst, int(np.count_nonzero(worst > 0)), members, np.concatenate(shown))

    def evaluate(self, x: np.ndarray, rows: Rows, units: Sequence[np.ndarray] | None = None) -> Evaluation:
        tallies = [self.tally(g, x, rows, units[c] if units else None) for c, g in enumerate(self.g)]
        return Evaluation(x, self.objective(x, rows), tallies)
