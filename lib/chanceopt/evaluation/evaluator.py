"""Evaluates the objective and the chance constraints on any selection of scenarios, and meters the cost."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from chanceopt.evaluation import derivatives, tasks
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.exact import Evaluation, Tally, evenly
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.statistics import Statistic
from chanceopt.evaluation.units import Units
from chanceopt.evaluation.workers import HELD_BYTES, Job, Workers
from chanceopt.scenarios.rows import Rows

SHOWN, SHOWN_ENTRIES = 20_000, 2**21  # the most scenarios, and values, that are kept for a plot
VALUE_ENTRIES = 2**17  # the most values that one call is asked for: they are reduced while still in cache
GRADIENT_ENTRIES = 2**19  # the same for a gradient
ONLY_MEMBER = np.zeros(1, dtype=int)


class Evaluator:
    """NaN counts as +inf, except at the `start`: there it is an error, unless the pass is an exact one."""

    def __init__(
        self,
        f: PlainFunction | ScenarioFunction,
        statistic: Statistic | None,
        g: Sequence[ScenarioFunction],
        joint: Sequence[bool],
        start: np.ndarray,
        workers: Workers,
        meter: Meter,
    ) -> None:
        self.f, self.statistic, self.g, self.joint, self.start = f, statistic, g, joint, start
        self.workers, self.check, self.meter = workers, workers.check, meter
        # For each chance constraint, whether several members share one allowance of failures.
        self.shared = [together and each.size > 1 for each, together in zip(g, joint, strict=True)]
        if any(function.size > 1 for function in (f, *g)):
            tasks.kernels()  # compiled before any clock starts

    def hold(self, rows: Rows, most: int = HELD_BYTES) -> Rows:
        """Copy rows that will be read many times, if they are few and are not for workers to read."""
        if rows.nbytes > most or (self.workers.remote and not rows.source.in_memory):
            return rows
        return rows.loaded(self.check)

    def direct(self, function: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The values (b, m) on a few scenarios at hand, in this process, with any NaN left in."""
        self.check()
        self.meter.count += len(xi) * function.is_chance
        return function.values(x, xi)

    def over(
        self,
        rows: Rows,
        task: Callable,
        function: ScenarioFunction,
        arguments: Callable[[slice], tuple[Any, ...]],
        calls: int = 1,
        most: int | None = None,
    ) -> Iterator[tuple[slice, Any]]:
        """Run a task, which calls `function` so many times, on each batch; yields its place and answer."""
        most = max(1, min(most or VALUE_ENTRIES // function.size, function.most or len(rows)))
        jobs, places = list[Job](), list[slice]()
        for batch in rows.spans():
            pieces = []
            for first in range(0, len(batch), most):
                place = slice(batch.start + first, min(batch.start + first + most, batch.stop))
                places.append(place)
                pieces.append((slice(first, first + most), (function, *arguments(place))))
            jobs.append((rows.subset(batch), pieces))
        began = time.perf_counter()
        with self.meter.timing("g" if function.is_chance else "f"):
            for place, answer in zip(places, self.workers.map(task, jobs), strict=True):
                self.meter.count += calls * (place.stop - place.start) * function.is_chance
                yield place, answer
        if calls == 1:
            self.meter.note_rate(function, len(rows), time.perf_counter() - began)

    def allow_nan_at_the_start(self) -> None:
        self.start = np.empty(0)

    def refuse_nan(self, found: np.ndarray, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> None:
        """`found` has a value for each scenario, which is not finite if one of its members is NaN."""
        if np.array_equal(x, self.start) and len(suspects := np.flatnonzero(~(found < np.inf))):
            suspect = rows.subset(suspects[:1])
            if np.isnan(self.direct(function, x, suspect.read())).any():
                raise ValueError(
                    f"{function.name}: expected numbers at the start, got NaN for the scenario in row "
                    f"{suspect.numbers[0]}; start where it is defined"
                )

    def values(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> np.ndarray:
        """Every member in every scenario, (b, m)."""
        found = np.concatenate(
            [answer for _, answer in self.over(rows, tasks.values, function, lambda _: (x,))]
        )
        if np.isnan(found.min()):
            self.refuse_nan(found.max(axis=1), function, x, rows)
        return np.fmin(found, np.inf, out=found)

    def worst(self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: Units) -> np.ndarray:
        """The largest member in every scenario, (b,), each member in its own unit."""
        found = np.empty(len(rows))
        for place, answer in self.over(rows, tasks.worst, g, lambda _: (x, units)):
            found[place] = answer
        self.refuse_nan(found, g, x, rows)
        return found

    def near_members(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, units: Units, wanted: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members that are `wanted` or come within `reach` units of binding; a row of values for each
        of them; and the largest value of every member. Where a member is out of reach throughout a batch,
        its ceiling in that batch stands for its values."""
        factors = units.factors
        answers = list(self.over(rows, tasks.near_members, g, lambda _: (x, factors, wanted, reach)))
        members = np.unique(np.concatenate([some for _, (some, _, _) in answers]))
        found = np.empty((len(members), len(rows)))
        for place, (some, values, ceilings) in answers:
            if len(some) < len(members):
                found[:, place] = ceilings[members, None]
                found[np.searchsorted(members, some), place] = values
            else:
                found[:, place] = values
        ceilings = np.max([ceilings for _, (_, _, ceilings) in answers], axis=0)
        if ceilings.max() == np.inf:
            self.refuse_nan(found.max(axis=0), g, x, rows)
        return members, found, ceilings

    def differentiated(
        self,
        task: Callable,
        function: ScenarioFunction,
        x: np.ndarray,
        rows: Rows,
        differences: Differences,
        arguments: Callable[[slice], tuple[Any, ...]],
        entries: int,
    ) -> Iterator[np.ndarray]:
        """`entries` is the size of the task's largest array for one scenario, unless `grad` makes one."""
        if function.vjp is None and function.grad is not None:
            entries = len(x) * function.size
        calls = 0 if function.differentiable else differences.calls
        most = max(1, GRADIENT_ENTRIES // entries)
        answers = self.over(rows, task, function, lambda at: (x, differences, *arguments(at)), calls, most)
        return (answer for _, answer in answers)

    def gradients(
        self, g: ScenarioFunction, x: np.ndarray, rows: Rows, differences: Differences, members: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The gradient of one member in each scenario, (b, n), in blocks of scenarios."""
        entries = max(len(x), g.size)
        return self.differentiated(
            derivatives.gradients, g, x, rows, differences, lambda at: (members[at],), entries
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
        parts = self.differentiated(
            derivatives.summed_gradient,
            function,
            x,
            rows,
            differences,
            lambda at: (members, weights[at]),
            function.size,
        )
        return sum(parts, np.zeros(len(x)))

    def mean(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> float:
        answers = self.over(rows, tasks.values, function, lambda _: (x,))
        parts = [
            (values if rows.weights is None else values[:, 0] * rows.weights[at]).sum()
            for at, values in answers
        ]
        return float(
            np.fmin(np.sum(parts) / (len(rows) if rows.weights is None else rows.weights.sum()), np.inf)
        )

    def mean_gradient(
        self, function: ScenarioFunction, x: np.ndarray, rows: Rows, differences: Differences
    ) -> np.ndarray:
        shares = 1 / len(rows) if rows.weights is None else rows.weights[:, None] / rows.weights.sum()
        return self.summed_gradient(
            function, x, rows, differences, ONLY_MEMBER, np.broadcast_to(shares, (len(rows), 1))
        )

    def objective(self, x: np.ndarray, rows: Rows) -> float:
        if isinstance(self.f, PlainFunction):
            self.check()
            with self.meter.timing("f"):
                return float(self.f.values(x)[0])
        if self.statistic is None:
            return self.mean(self.f, x, rows)
        return self.statistic(self.losses(x, rows), rows.weights)

    def losses(self, x: np.ndarray, rows: Rows) -> np.ndarray:
        """The largest member of the objective's function in every scenario."""
        assert isinstance(self.f, ScenarioFunction)
        units = Units.plain(self.f.size)
        return np.concatenate([z for _, z in self.over(rows, tasks.worst, self.f, lambda _: (x, units))])

    def objective_gradient(self, x: np.ndarray, rows: Rows, differences: Differences) -> np.ndarray:
        """Of a cost or a mean."""
        if isinstance(self.f, ScenarioFunction):
            return self.mean_gradient(self.f, x, rows, differences)
        with self.meter.timing("f"):
            return self.f.jacobian(x, differences, self.check)[0]

    def tally(self, c: int, x: np.ndarray, rows: Rows, units: Units | None = None) -> Tally:
        """An exact pass of chance constraint c."""
        g, joint, weights = self.g[c], self.joint[c], rows.weights
        units, worst, members, shown = units or Units.plain(g.size), np.empty(len(rows)), np.zeros(g.size), []
        to_show = evenly(rows, SHOWN if joint else min(SHOWN, 1 + SHOWN_ENTRIES // g.size))

        def arguments(at: slice) -> tuple[Any, ...]:
            first, last = np.searchsorted(to_show, (at.start, at.stop))
            return x, units, joint, to_show[first:last] - at.start, None if weights is None else weights[at]

        failed = np.empty(len(rows), bool)
        for place, (largest, marks, failures, some) in self.over(rows, tasks.tally, g, arguments):
            worst[place] = largest
            failed[place] = marks
            members += failures
            shown.append(some)
        together = np.count_nonzero(failed) if weights is None else weights[failed].sum()
        column, count = (0, together) if joint else (members.argmax(), members.max())
        members = np.minimum(members, count) if g.size > 1 else np.array([count])  # sums of weights round
        return Tally(
            worst, failed, float(count), members, np.concatenate([some[:, column] for some in shown])
        )

    def evaluate(self, x: np.ndarray, rows: Rows, units: Sequence[Units] | None = None) -> Evaluation:
        tallies = [self.tally(c, x, rows, units[c] if units else None) for c in range(len(self.g))]
        return Evaluation(x, self.objective(x, rows), tallies)
