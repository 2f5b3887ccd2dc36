"""What a first-order method may ask of a problem: values and gradients on the scenarios that it names."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np

from chanceopt.evaluation import derivatives
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction, checked
from chanceopt.evaluation.tasks import worst_of
from chanceopt.evaluation.units import Units
from chanceopt.solving.features import Feature
from chanceopt.solving.minibatches import Minibatches
from chanceopt.solving.pilot import SAMPLE, noise_of
from chanceopt.solving.run import Run

# What an oracle can express, and so what a method that works on one supports.
ORACLE_FEATURES = Feature.MEAN_OBJECTIVE | Feature.PROJECTION

ESTIMATE_SAMPLE = 1000  # scenarios on which an expectation is estimated, if the method has no minibatch
ESTIMATE_PARTS = 4  # of a minibatch that is larger than the cache: more would slow each recorded update


class Oracle:
    """The problem, as a method sees it. It counts and times every call, and raises when the time is up.

    ``rows`` are scenario numbers from 0 to ``size - 1``: a list, an array, a range, a slice or one number.
    All of them, in order, are evaluated in batches and on the executor; fewer, in this process. A gradient
    that the problem does not give is taken by finite differences.

    Attributes
    ----------
    size : int
        The number of scenarios.
    epsilons : tuple of float
        One for each `Chance`.
    rng : numpy.random.Generator
        From the seed of the solve.
    """

    def __init__(self, run: Run, method: str, *, g_follows_f: bool = False) -> None:
        self.size = len(run.goal.rows)
        self.epsilons = run.goal.epsilons
        self.rng = np.random.default_rng(run.seed)
        self._region = run.region
        self._evaluator = run.evaluator
        self._meter = run.evaluator.meter
        self._check_time = run.budget.check
        self._all = run.goal.rows
        self._minibatches = Minibatches(run.goal.rows, run.budget.check, method)
        self._f = run.evaluator.f
        self._g = run.evaluator.g
        self._units = [Units.plain(g.size) for g in self._g]
        self._f_differences = differences_for(run, self._f)
        self._g_differences = [differences_for(run, g) for g in self._g]
        self._shape = run.region.start.shape
        self._sample = self._all.sample(ESTIMATE_SAMPLE, np.random.default_rng(0))
        if not self._all.source.in_memory:
            self._sample = run.evaluator.cached(self._sample)
        self._last_minibatch: Any = None  # the rows on which grad_f was last taken, unless they were all
        # A method may promise to ask for each g right after grad_f, at the same x and rows.
        self._g_follows_f = g_follows_f
        self._g_ahead: dict[int, list[np.ndarray]] = {}  # by constraint, the values on each part

    def project(self, x: Any) -> np.ndarray:
        """The nearest point within the bounds and the projection's set."""
        return self._region.project(checked(x, "x", self._shape))

    def f(self, x: Any, rows: Any) -> float:
        """The mean of the objective over these scenarios. A `Cost` ignores them."""
        x = checked(x, "x", self._shape)
        if isinstance(self._f, PlainFunction) or (parts := self._minibatches.read(rows)) is None:
            return self._evaluator.objective(x, self._all)
        return self._mean(self._f, x, parts)

    def grad_f(self, x: Any, rows: Any) -> np.ndarray:
        """The mean of its gradient over these scenarios, of shape (n,)."""
        x = checked(x, "x", self._shape)
        f = self._f
        began = perf_counter()
        if isinstance(f, PlainFunction):
            gradient = f.jacobian(x, self._f_differences, self._check_time)[0]
        else:
            parts = self._minibatches.read(rows)
            self._last_minibatch = None if parts is None else rows
            if parts is None:
                return self._evaluator.objective_gradient(x, self._all, self._f_differences)
            if self._g_follows_f and len(parts) > 1:
                return self._grad_f_and_g(f, x, parts)
            gradient = mean_over(parts, partial(self._mean_gradient_of_f, f, x))
        self._meter.seconds["f"] += perf_counter() - began
        return gradient

    def g(self, x: Any, rows: Any, constraint: int = 0) -> np.ndarray:
        """The largest member of a `Chance` in each of these scenarios, of shape (b,). NaN becomes +inf."""
        x = checked(x, "x", self._shape)
        g = self._function(constraint)
        units = self._units[constraint]
        began = perf_counter()
        parts = self._minibatches.read(rows)
        if parts is None:
            return self._evaluator.worst(g, x, self._all, units)
        if len(parts) == 1:
            largest = largest_member(g.borrowed_values(x, parts[0]), units)
        elif constraint in self._g_ahead:
            largest = np.concatenate(self._g_ahead.pop(constraint))
        else:
            largest = np.concatenate([largest_member(g.borrowed_values(x, xi), units) for xi in parts])
        self._meter.count += len(largest)
        self._meter.seconds["g"] += perf_counter() - began
        return largest

    def grad_g(self, x: Any, rows: Any, constraint: int = 0) -> np.ndarray:
        """The mean over these scenarios of that member's gradient, of shape (n,)."""
        x = checked(x, "x", self._shape)
        g = self._function(constraint)
        differences = self._g_differences[constraint]
        began = perf_counter()
        parts = self._minibatches.read(rows) or self._minibatches.read_all()
        if len(parts) == 1:
            gradient = self._mean_gradient_of_g(g, differences, x, parts[0])
        else:
            gradient = mean_over(parts, partial(self._mean_gradient_of_g, g, differences, x))
        self._meter.seconds["g"] += perf_counter() - began
        return gradient

    def _grad_f_and_g(self, f: ScenarioFunction, x: np.ndarray, parts: Iterable[np.ndarray]) -> np.ndarray:
        """grad_f, with each g taken while a part is in cache. To read it twice costs up to 40% more."""
        ahead: dict[int, list[np.ndarray]] = {c: [] for c in range(len(self._g))}
        seconds_of_g = 0.0

        def mean_gradient(xi: np.ndarray) -> np.ndarray:
            nonlocal seconds_of_g
            gradient = self._mean_gradient_of_f(f, x, xi)
            g_began = perf_counter()
            for c, values in ahead.items():
                values.append(largest_member(self._g[c].borrowed_values(x, xi), self._units[c]))
            seconds_of_g += perf_counter() - g_began
            return gradient

        began = perf_counter()
        gradient = mean_over(parts, mean_gradient)
        self._meter.seconds["f"] += perf_counter() - began - seconds_of_g
        self._meter.seconds["g"] += seconds_of_g
        self._g_ahead = ahead
        return gradient

    def _estimate(self, x: np.ndarray) -> float:
        """Of the objective, for the history: on the method's last minibatch, if it has one."""
        if isinstance(self._f, ScenarioFunction) and self._last_minibatch is not None:
            parts = self._minibatches.read(self._last_minibatch) or []
            return self._mean(self._f, x, islice(parts, ESTIMATE_PARTS))
        return self._evaluator.objective(x, self._sample)

    def _function(self, constraint: int) -> ScenarioFunction:
        if not 0 <= constraint < len(self._g):
            last = len(self._g) - 1
            raise IndexError(
                f"constraint: expected the position of a Chance, 0 to {last}, got {constraint!r}"
            )
        return self._g[constraint]

    def _mean(self, f: ScenarioFunction, x: np.ndarray, parts: Iterable[np.ndarray]) -> float:
        with self._meter.timing("f"):
            return float(np.concatenate([f.values(x, xi) for xi in parts]).mean())

    def _mean_gradient_of_f(self, f: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        if f.grad is not None:
            gradients = f.given_gradients(x, xi)[:, 0]  # one row, if it gives the mean itself
            return gradients[0].copy() if len(gradients) == 1 else gradients.mean(axis=0)
        weights = np.full((len(xi), 1), 1 / len(xi))
        differences = self._f_differences
        return derivatives.summed_gradient(xi, self._check_time, f, x, differences, ONLY_MEMBER, weights)

    def _mean_gradient_of_g(
        self, g: ScenarioFunction, differences: Differences, x: np.ndarray, xi: np.ndarray
    ) -> np.ndarray:
        if not g.differentiable:
            self._meter.count += len(xi) * differences.calls
        largest: Any = [0]
        if g.size > 1:
            self._meter.count += len(xi)
            largest = g.borrowed_values(x, xi).argmax(axis=1)
        if len(xi) == 1:
            return derivatives.gradient(xi, self._check_time, g, x, differences, int(largest[0])).copy()
        weights = np.zeros((len(xi), g.size))
        weights[np.arange(len(xi)), largest] = 1 / len(xi)
        return derivatives.summed_gradient(
            xi, self._check_time, g, x, differences, np.arange(g.size), weights
        )


def largest_member(values: np.ndarray, units: Units) -> np.ndarray:
    """In each scenario, with +inf for NaN. The `units` are plain ones, which a single member can skip."""
    return np.fmin(values[:, 0], np.inf) if values.shape[1] == 1 else worst_of(values, units)


def mean_over(parts: Iterable[np.ndarray], mean_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The mean over all scenarios, from that over each part."""
    sizes = []
    means = []
    for xi in parts:
        sizes.append(len(xi))
        means.append(mean_of(xi))
    return means[0] if len(means) == 1 else np.einsum("i,ij", np.divide(sizes, sum(sizes)), means)


def differences_for(run: Run, function: PlainFunction | ScenarioFunction) -> Differences:
    """The finite differences for a derivative that was not given. They suit the noise at the start."""
    plain = run.region.differences(precision=function.precision)
    if function.differentiable:
        return plain
    xi = run.goal.rows.sample(SAMPLE, np.random.default_rng(0)).read()
    return noise_of(run, function, run.region.start, xi, plain.scale).differences
