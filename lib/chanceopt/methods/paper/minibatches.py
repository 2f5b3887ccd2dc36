"""What an update of SGD needs from the scenarios, read in random order and evaluated in this process."""

from time import perf_counter

import numpy as np

from chanceopt.evaluation import derivatives
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import PlainFunction
from chanceopt.evaluation.tasks import worst_of
from chanceopt.evaluation.units import Units
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.methods.paper.penalty import differences_for, gradient_at
from chanceopt.scenarios.mapped import MappedFile
from chanceopt.scenarios.sources import Memory
from chanceopt.solving.run import Run

CACHED_BYTES = 2**20  # a larger minibatch is taken in parts, so that f and g find each still in the cache
LEAST_PART = 32  # scenarios: fewer would leave a vectorised function idle


class Minibatches:
    def __init__(self, run: Run) -> None:
        self.run, self.data, self.meter = run, random_access(run), run.evaluator.meter
        self.f, self.g = run.evaluator.f, run.evaluator.g
        self.for_f, *self.for_g = (differences_for(run, function) for function in (self.f, *self.g))
        self.units = [Units.plain(g.size) for g in self.g]
        self.part = min(
            self.data.block, max(LEAST_PART, CACHED_BYTES // self.data.row_bytes // LEAST_PART * LEAST_PART)
        )

    def evaluate(self, x: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The mean gradient of f on these scenarios, and for each g its largest member in each of them."""
        if len(chosen) <= self.part:
            return self.evaluate_part(x, chosen)
        parts = [chosen[first : first + self.part] for first in range(0, len(chosen), self.part)]
        gradients, values = zip(*(self.evaluate_part(x, part) for part in parts), strict=True)
        mean = np.einsum("i,ij", np.array([len(part) / len(chosen) for part in parts]), gradients)
        mean = gradients[0] if isinstance(self.f, PlainFunction) else mean
        return mean, [np.concatenate(each) for each in zip(*values, strict=True)]

    def evaluate_part(self, x: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        began, xi = perf_counter(), self.data.read(chosen)
        fresh = [
            worst_of(g.borrowed_values(x, xi), units) for g, units in zip(self.g, self.units, strict=True)
        ]
        evaluated, gradient = perf_counter(), self.gradient_of_f(x, xi)
        self.meter.count += len(chosen) * len(self.g)
        self.meter.seconds["g"] += evaluated - began
        self.meter.seconds["f"] += perf_counter() - evaluated
        return gradient, fresh

    def gradient_of_f(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        f, check = self.f, self.run.budget.check
        if isinstance(f, PlainFunction):
            return f.jacobian(x, self.for_f, check)[0]
        if f.grad is not None:
            rows = f.given_gradients(x, xi)[:, 0]
            return rows[0].copy() if len(rows) == 1 else rows.mean(axis=0)
        weights = np.full((len(xi), 1), 1 / len(xi))
        return derivatives.summed_gradient(xi, check, f, x, self.for_f, ONLY_MEMBER, weights)

    def gradient_of_g(self, c: int, x: np.ndarray, scenario: int) -> np.ndarray:
        began = perf_counter()
        gradient = gradient_at(
            self.run, self.g[c], self.for_g[c], x, self.data.read(range(scenario, scenario + 1))
        )
        self.meter.seconds["g"] += perf_counter() - began
        return gradient

    def objective(self, x: np.ndarray, chosen: np.ndarray) -> float:
        """For the history."""
        began, f = perf_counter(), self.f
        values = (
            f.values(x)
            if isinstance(f, PlainFunction)
            else f.values(x, self.data.read(chosen[: self.data.block]))
        )
        self.meter.seconds["f"] += perf_counter() - began
        return float(values.mean())


def random_access(run: Run) -> Memory:
    rows = run.goal.rows
    if isinstance(rows.source, Memory):
        return rows.source
    if isinstance(rows.source, MappedFile):
        return Memory(rows.source.view())
    if rows.nbytes > HELD_BYTES:
        raise ValueError(
            f"SGD cannot take a Sampler of {rows.nbytes / 2**20:,.0f} MiB (at most {HELD_BYTES >> 20}): "
            "it reads scenarios in random order. Store them with numpy.asarray(sampler), or use Auto."
        )
    return Memory(rows.loaded(run.budget.check).read())
