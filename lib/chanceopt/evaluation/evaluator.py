"""Evaluates the objective and the chance constraints on any selection of scenarios, and meters the cost.

Each method cuts its scenarios into batches, has the workers run a function of `tasks` or `derivatives` on
each batch, and joins the answers in order. In shapes, b counts scenarios, m members and n variables.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from chanceopt.evaluation import derivatives, tasks
from chanceopt.evaluation.affine import AffineModel
from chanceopt.evaluation.cost_gradient import CostGradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.order_statistics import WeightedMean
from chanceopt.evaluation.statistics import Statistic, UpperQuantile
from chanceopt.evaluation.tally import Evaluation, Tally, positions_to_plot
from chanceopt.evaluation.units import Units
from chanceopt.evaluation.workers import HELD_BYTES, Batch, Workers
from chanceopt.scenarios.rows import LARGEST_UNCUT, Rows
from chanceopt.scenarios.sources import spans

# One call computes at most this many values, b * m, so that they are still in cache when they are reduced.
MAX_VALUE_ENTRIES = 2**17
# The same limit for the largest array in the computation of a gradient.
MAX_GRADIENT_ENTRIES = 2**19
# A library that differentiates spends far more on a call than NumPy, so it gets batches this much larger.
AUTOMATIC_BATCH_FACTOR = 8
# The `members` of a function that has a single one.
ONLY_MEMBER = np.zeros(1, dtype=int)

BatchArguments = Callable[[slice], tuple[Any, ...]]  # a task's arguments, x first, given its batch's place


def batch_factor(function: ScenarioFunction) -> int:
    return AUTOMATIC_BATCH_FACTOR if function.is_automatic else 1


def split_into_batches(
    rows: Rows, batch_size: int, function: ScenarioFunction, arguments: BatchArguments
) -> Iterator[list[Batch]]:
    """The batches of each span of the rows. To list them all first could take longer than the time limit."""
    for span in rows.spans(batch_factor(function) * LARGEST_UNCUT):
        places = [slice(start, min(start + batch_size, span.stop)) for start in span[::batch_size]]
        yield [Batch(place, (function, *arguments(place))) for place in places]


class Evaluator:
    """The objective `f` and the function g[c] of each chance constraint c. NaN counts as +inf."""

    def __init__(
        self,
        f: PlainFunction | ScenarioFunction,
        statistic: Statistic | None,
        g: Sequence[ScenarioFunction],
        joint: Sequence[bool],
        workers: Workers,
        meter: Meter,
        rows: Rows | None = None,
    ) -> None:
        self.rows = rows  # those of a solve, which gradients may draw on
        self.f = f
        self.statistic = statistic  # None if the objective is a cost or a mean
        self.g = g
        self.workers = workers
        self.check = workers.check
        self.meter = meter
        # For each chance constraint, whether it has one violation budget, and whether members share that.
        self.joint = [is_joint or each.size == 1 for each, is_joint in zip(g, joint, strict=True)]
        self.has_joint_members = [is_joint and each.size > 1 for each, is_joint in zip(g, joint, strict=True)]
        self.affine_models: dict[ScenarioFunction, AffineModel] = {}

    def cached(self, rows: Rows, most: int = HELD_BYTES) -> Rows:
        """Copy rows that will be read many times into memory, if they take at most `most` bytes."""
        workers_read_them = self.workers.remote and not rows.source.in_memory
        if rows.nbytes > most or workers_read_them:
            return rows
        return rows.loaded(self.check)

    def direct(self, function: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The values (b, m) on a few scenarios at hand, in this process, with any NaN left in."""
        self.check()
        if function.is_chance:
            self.meter.count += len(xi)
        return function.values(x, xi)

    def map_batches(
        self,
        rows: Rows,
        task: Callable,
        function: ScenarioFunction,
        arguments: BatchArguments,
        calls: int = 1,
        max_batch: int | None = None,
    ) -> Iterator[tuple[slice, Any]]:
        """Yield each batch's place among the rows, and task(xi, check, function, *arguments(place)).

        `calls` is the number of times that the task evaluates `function`, for the meter.
        """
        cache_limit = max_batch or batch_factor(function) * MAX_VALUE_ENTRIES // function.size
        function_limit = function.max_batch or len(rows)
        batch_size = max(1, min(cache_limit, function_limit))
        spans = split_into_batches(rows, batch_size, function, arguments)
        began = time.perf_counter()
        with self.meter.timing("g" if function.is_chance else "f"):
            for place, answer in self.workers.map(task, rows, spans):
                if function.is_chance:
                    self.meter.count += calls * (place.stop - place.start)
                yield place, answer
        if calls == 1:
            self.meter.record_rate(function.work, len(rows), time.perf_counter() - began)

    def values(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> np.ndarray:
        """Every member in every scenario, (b, m)."""
        answers = self.map_batches(rows, tasks.values, function, lambda _: (x,))
        values = np.concatenate([answer for _, answer in answers])
        return np.fmin(values, np.inf, out=values)  # turns NaN into +inf

    def worst(self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: Units) -> np.ndarray:
        """The largest member in every scenario, (b,), each member in its own unit."""
        maxima = np.empty(len(rows))
        for place, answer in self.map_batches(rows, tasks.worst, g, lambda _: (x, units)):
            maxima[place] = answer
        return maxima

    def near_members(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: Units, wanted: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Evaluate the members that are `wanted`, or come within `reach` units of being active.

        Returns their indices, a row of values for each of them, and the largest value of every member of g.
        In a batch in which one of them is never within reach, its maximum there stands for its values.
        """
        arguments = (x, units.factors, wanted, reach)
        answers = list(self.map_batches(rows, tasks.near_members, g, lambda _: arguments))
        members = np.unique(np.concatenate([batch.members for _, batch in answers]))
        values = np.empty((len(members), len(rows)))
        for place, batch in answers:
            if len(batch.members) < len(members):
                values[:, place] = batch.maxima[members, None]
                values[np.searchsorted(members, batch.members), place] = batch.values
            else:
                values[:, place] = batch.values
        maxima = np.max([batch.maxima for _, batch in answers], axis=0)
        return members, values, maxima

    def map_gradient_batches(
        self,
        task: Callable,
        function: ScenarioFunction,
        x: np.ndarray,
        rows: Rows,
        differences: Differences,
        arguments: BatchArguments,
        entries_per_scenario: int,
    ) -> Iterator[np.ndarray]:
        """The answer of a task of `derivatives` on each batch.

        `entries_per_scenario` measures the task's largest array, unless the user's `grad` makes one.
        """
        if function.vjp is None and function.grad is not None:
            entries_per_scenario = len(x) * function.size
        max_batch = max(1, MAX_GRADIENT_ENTRIES // entries_per_scenario)
        calls = 0 if function.differentiable else differences.calls

        def all_arguments(place: slice) -> tuple[Any, ...]:
            return x, differences, *arguments(place)

        answers = self.map_batches(rows, task, function, all_arguments, calls, max_batch)
        return (answer for _, answer in answers)

    def affine_model(self, function: ScenarioFunction) -> AffineModel:
        if function not in self.affine_models:
            self.affine_models[function] = AffineModel(function, self.rows)
        return self.affine_models[function]

    def gradients(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, differences: Differences, members: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The gradient of member members[s] in each scenario s, (b, n), a batch at a time."""
        model = self.affine_model(g)
        entries_per_scenario = max(len(x), g.size)
        calls = differences.calls
        if g.differentiable:
            calls = 1 if g.grad or g.row_vjp else len(rows)
        coefficients = model.coefficients(partial(self.direct, g), x, rows, differences, calls)
        if coefficients is not None:
            batches = spans(len(rows), max(1, MAX_GRADIENT_ENTRIES // len(x)))
            return (model.gradients(coefficients[batch], members[batch]) for batch in batches)
        if not g.differentiable:
            return self.by_differences(g, x, rows, differences, members)
        return self.map_gradient_batches(
            derivatives.gradients,
            g,
            x,
            rows,
            differences,
            lambda place: (members[place],),
            entries_per_scenario,
        )

    def by_differences(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, differences: Differences, members: np.ndarray
    ) -> Iterator[np.ndarray]:
        """As `gradients`. The rows ascend, and one that several members share is evaluated once."""
        _, firsts, scenarios = np.unique(rows.index, return_index=True, return_inverse=True)

        def arguments(place: slice) -> tuple[np.ndarray, np.ndarray]:
            start, stop = np.searchsorted(scenarios, (place.start, place.stop))
            return scenarios[start:stop] - place.start, members[start:stop]

        entries_per_scenario = max(len(x) * len(rows) // max(len(firsts), 1), g.size)
        return self.map_gradient_batches(
            derivatives.by_differences,
            g,
            x,
            rows.subset(firsts),
            differences,
            arguments,
            entries_per_scenario,
        )

    def summed_gradient(
        self,
        function: ScenarioFunction,
        x: np.ndarray,
        rows: Rows,
        differences: Differences,
        members: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        """The gradient of (weights * values[:, members]).sum() over these scenarios, (n,)."""
        model = self.affine_model(function)
        calls = 1 if function.differentiable else differences.calls
        coefficients = model.coefficients(partial(self.direct, function), x, rows, differences, calls)
        if coefficients is not None:
            return model.summed_gradient(coefficients, members, weights)
        batch_sums = self.map_gradient_batches(
            derivatives.summed_gradient,
            function,
            x,
            rows,
            differences,
            lambda place: (members, weights[place]),
            entries_per_scenario=function.size,
        )
        return sum(batch_sums, np.zeros(len(x)))

    def mean(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> float:
        """The weighted mean over the scenarios of a function with one member."""
        answers = self.map_batches(rows, tasks.values, function, lambda _: (x,))
        if rows.weights is None:
            batch_sums = [values.sum() for _, values in answers]
        else:
            batch_sums = [(values[:, 0] * rows.weights[place]).sum() for place, values in answers]
        mean = np.sum(batch_sums) / rows.unit_weight
        return float(np.fmin(mean, np.inf))

    def mean_gradient(
        self, function: ScenarioFunction, x: np.ndarray, rows: Rows, differences: Differences
    ) -> np.ndarray:
        probabilities = 1 / len(rows) if rows.weights is None else rows.weights[:, None] / rows.unit_weight
        weights = np.broadcast_to(probabilities, (len(rows), 1))
        return self.summed_gradient(function, x, rows, differences, ONLY_MEMBER, weights)

    def tail_gradient(
        self,
        function: ScenarioFunction,
        x: np.ndarray,
        rows: Rows,
        differences: Differences,
        tail: WeightedMean,
    ) -> np.ndarray:
        """The gradient of the mean over a tail of these rows, with its weights held fixed."""
        tail_rows = rows.subset(tail.positions)
        return self.summed_gradient(function, x, tail_rows, differences, ONLY_MEMBER, tail.weights[:, None])

    def objective(self, x: np.ndarray, rows: Rows) -> float:
        if isinstance(self.f, PlainFunction):
            self.check()
            with self.meter.timing("f"):
                return float(self.f.values(x)[0])
        if self.statistic is None:
            return self.mean(self.f, x, rows)
        return self.statistic(self.losses(x, rows), rows)

    def losses(self, x: np.ndarray, rows: Rows, function: ScenarioFunction | None = None) -> np.ndarray:
        """The largest member of a function, by default the objective's, in every scenario."""
        f = function or self.f
        assert isinstance(f, ScenarioFunction)
        units = Units.plain(f.size)
        answers = self.map_batches(rows, tasks.worst, f, lambda _: (x, units))
        return np.concatenate([maxima for _, maxima in answers])

    def objective_gradient(self, x: np.ndarray, rows: Rows, differences: Differences) -> np.ndarray:
        """The gradient of an objective that is a cost or a mean."""
        if isinstance(self.f, ScenarioFunction):
            return self.mean_gradient(self.f, x, rows, differences)
        with self.meter.timing("f"):
            return self.cost_gradient.at(x, differences)

    @cached_property
    def cost_gradient(self) -> CostGradient:
        assert isinstance(self.f, PlainFunction)
        return CostGradient(self.f, self.check)

    def tally(self, c: int, x: np.ndarray, rows: Rows, units: Units | None = None) -> Tally:
        """Count the failures of chance constraint c, by an exact pass over the rows."""
        g = self.g[c]
        joint = self.joint[c]
        weights = rows.weights
        if units is None:
            units = Units.plain(g.size)
        plotted = positions_to_plot(rows, columns=1 if joint else g.size)

        def arguments(place: slice) -> tuple[Any, ...]:
            first, last = np.searchsorted(plotted, (place.start, place.stop))
            plotted_in_batch = plotted[first:last] - place.start
            batch_weights = None if weights is None else weights[place]
            return x, units, joint, plotted_in_batch, batch_weights

        worst = np.empty(len(rows))
        failed = np.empty(len(rows), bool)
        member_failures = np.zeros(g.size)
        plotted_values = []
        for place, batch in self.map_batches(rows, tasks.tally, g, arguments):
            worst[place] = batch.worst
            failed[place] = batch.failed
            member_failures += batch.member_failures
            plotted_values.append(batch.plotted_values)

        if joint:
            column = 0
            failures = np.count_nonzero(failed) if weights is None else weights[failed].sum()
        else:
            column = int(member_failures.argmax())
            failures = member_failures.max()
        # Sums of weights round, which could put a member's failures above those of the constraint.
        member_failures = np.minimum(member_failures, failures) if g.size > 1 else np.array([failures])
        shown = np.concatenate([values[:, column] for values in plotted_values])
        return Tally(worst, failed, float(failures), member_failures, shown)

    def evaluate(self, x: np.ndarray, rows: Rows, units: Sequence[Units] | None = None) -> Evaluation:
        """An exact pass for every chance constraint and the objective."""
        tallies = [self.tally(c, x, rows, units[c] if units else None) for c in range(len(self.g))]
        if not isinstance(self.statistic, UpperQuantile):
            return Evaluation(x, self.objective(x, rows), tallies)
        losses = self.losses(x, rows)
        quantile = self.statistic(losses, rows)
        return Evaluation(x, quantile, tallies, above_quantile=losses > quantile)
