"""Stochastic gradient descent with delayed values: Algorithms 3.2 and 3.3 of Adam and Branda (2018)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from chanceopt.arguments import check_count, check_positive
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.methods.penalty import Update, check_penalties, follow, gradient_at, refuse_constraints
from chanceopt.scenarios.mapped import MappedFile
from chanceopt.scenarios.sources import Memory
from chanceopt.solving.run import Outcome, Run

__all__ = ["SGD"]

TRACKERS = {"heap": "HeapQuantile", "merge": "MergeQuantile", "select": "SelectQuantile"}


@dataclass(frozen=True)
class SGD:
    """The paper's method. Each update looks at one minibatch, and at old values of g for the rest.

    It needs a step and penalties that suit the problem; `Auto` needs neither.

    Parameters
    ----------
    minibatch : int
        Scenarios for each update. The last minibatch of an epoch may be short.
    epochs : int
        Passes over the scenarios for each penalty, after the one that sets the delayed values.
    step : float
        The step size alpha.
    penalties : sequence of float
        The values of lambda, in the order in which they are used.
    quantile : {"heap", "merge", "select"}
        How the quantile is tracked. All three give the same iterates.
    """

    minibatch: int = 100
    epochs: int = 10
    step: float = 1e-4
    penalties: Sequence[float] = (1e-3, 1e-2, 1e-1)
    quantile: str = "heap"

    def __post_init__(self) -> None:
        object.__setattr__(self, "minibatch", check_count(self.minibatch, "minibatch"))
        object.__setattr__(self, "epochs", check_count(self.epochs, "epochs"))
        object.__setattr__(self, "step", check_positive(self.step, "step"))
        object.__setattr__(self, "penalties", check_penalties(self.penalties))
        if self.quantile not in TRACKERS:
            raise ValueError(f"quantile: expected one of {list(TRACKERS)}, got {self.quantile!r}")

    def _minimise(self, run: Run, x: np.ndarray) -> Outcome:
        from chanceopt import quantile  # here, so that only those who use SGD wait for Numba to load

        refuse_constraints(run, "SGD")
        data, tracker = random_access(run), getattr(quantile, TRACKERS[self.quantile])
        compiled = tracker(np.zeros(3), 0.5)
        compiled.update(np.arange(2), np.ones(2))
        compiled.ties()
        run.restart_clock()
        # Ties have a generator of their own, so that they leave the order of the minibatches alone.
        shuffler, chooser = np.random.default_rng(run.seed), np.random.default_rng([run.seed, 1])
        stage = partial(self._stage, run, data, tracker, shuffler, chooser)
        return follow(run, x, self.penalties, self.epochs * -(-data.size // self.minibatch), stage)

    def _stage(
        self,
        run: Run,
        data: Memory,
        tracker: Any,
        shuffler: np.random.Generator,
        chooser: np.random.Generator,
        x: np.ndarray,
        penalty: float,
    ) -> Iterator[Update]:
        """Algorithm 3.2. Timed by hand: a context manager would cost a tenth of an update."""
        seconds, places = run.seconds, np.arange(data.size)
        delayed = [run.worst(g, x, run.rows) for g in run.g]
        for _ in range(self.epochs):
            # A tracker numbers the scenarios by their place in this epoch, so that each minibatch is
            # a contiguous range, as Algorithm B.1 requires.
            order = shuffler.permutation(data.size)
            with run.timing("quantile"):
                trackers = [tracker(z[order], eps) for z, eps in zip(delayed, run.epsilons, strict=True)]
            for start in range(0, data.size, self.minibatch):
                run.workers.check()
                place = places[start : start + self.minibatch]
                chosen, began = order[start : start + self.minibatch], perf_counter()
                batches = [data.read(chosen[i : i + data.block]) for i in range(0, len(chosen), data.block)]
                read = perf_counter()
                direction, largest = objective_gradient(run, x, batches), -np.inf
                seconds["f"] += perf_counter() - read
                seconds["g"] += read - began
                for g, z, quantile in zip(run.g, delayed, trackers, strict=True):
                    began = perf_counter()
                    z[chosen] = fresh = largest_member(g, x, batches)  # (13)
                    run.count += len(chosen)
                    evaluated = perf_counter()
                    quantile.update(place, fresh)
                    q = quantile.value  # (14)
                    ties = quantile.ties() if q > 0 else ()
                    tracked = perf_counter()
                    if q > 0:
                        i = order[ties[chooser.integers(len(ties)) if len(ties) > 1 else 0]]  # (15)
                        direction = direction + penalty * q * gradient_at(
                            run, g, x, data.read(range(i, i + 1))
                        )
                    largest = max(largest, q)
                    seconds["quantile"] += tracked - evaluated
                    seconds["g"] += perf_counter() - tracked + evaluated - began
                x = run.region.project(x - self.step * direction)  # (17)
                yield x, largest, partial(objective_estimate, run, x, batches[0])


def random_access(run: Run) -> Memory:
    source = run.rows.source
    if isinstance(source, Memory):
        return source
    if isinstance(source, MappedFile):
        return Memory(source.view())
    if run.rows.nbytes > HELD_BYTES:
        raise ValueError(
            f"SGD cannot take a Sampler of {run.rows.nbytes / 2**20:,.0f} MiB (at most {HELD_BYTES >> 20}): "
            "it reads scenarios in random order. Store them with numpy.asarray(sampler), or use Auto."
        )
    return Memory(run.rows.loaded(run.workers.check).read())


def largest_member(g: ScenarioFunction, x: np.ndarray, batches: list[np.ndarray]) -> np.ndarray:
    values = g.values(x, batches[0]) if len(batches) == 1 else np.vstack([g.values(x, xi) for xi in batches])
    return values[:, 0] if g.size == 1 else values[np.arange(len(values)), values.argmax(axis=1)]


def objective_gradient(run: Run, x: np.ndarray, batches: list[np.ndarray]) -> np.ndarray:
    f, check = run.f, run.workers.check
    if not isinstance(f, ScenarioFunction):
        return f.jacobian(x, run.differences, check)[0]
    rows = (f.gradients(x, xi, run.differences, check)[:, 0] for xi in batches)
    means = [part[0] if len(part) == 1 else part.mean(axis=0) for part in rows]
    return means[0].copy() if len(means) == 1 else np.average(means, axis=0, weights=list(map(len, batches)))


def objective_estimate(run: Run, x: np.ndarray, xi: np.ndarray) -> float:
    with run.timing("f"):
        return float((run.f.values(x, xi) if isinstance(run.f, ScenarioFunction) else run.f.values(x)).mean())
