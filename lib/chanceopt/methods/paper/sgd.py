"""Stochastic gradient descent with delayed values: Algorithms 3.2 and 3.3 of Adam and Branda (2018)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from chanceopt.arguments import check_count, check_positive
from chanceopt.evaluation.units import Units
from chanceopt.methods.paper.minibatches import Minibatches
from chanceopt.methods.paper.penalty import Update, check_penalties, follow, refuse_extensions
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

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

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        refuse_extensions(run, "SGD")
        with run.evaluator.meter.compiling():
            import chanceopt.quantile as trackers  # here, so that only those who use SGD wait for Numba

            tracker = getattr(trackers, TRACKERS[self.quantile])
            compiled = tracker(np.zeros(3), 0.5)
            compiled.update(np.arange(2), np.ones(2))
            compiled.ties()
        minibatches = Minibatches(run)
        run.evaluator.meter.restart_clock()
        # Ties have a generator of their own, so that they leave the order of the minibatches alone.
        shuffler, chooser = np.random.default_rng(run.seed), np.random.default_rng([run.seed, 1])
        stage = partial(self._stage, run, minibatches, tracker, shuffler, chooser)
        return follow(
            run, history, self.penalties, self.epochs * -(-len(run.goal.rows) // self.minibatch), stage
        )

    def _stage(
        self,
        run: Run,
        minibatches: Minibatches,
        tracker: Any,
        shuffler: np.random.Generator,
        chooser: np.random.Generator,
        x: np.ndarray,
        penalty: float,
    ) -> Iterator[Update]:
        """Algorithm 3.2. Timed by hand: a context manager would cost a tenth of an update."""
        evaluator, size = run.evaluator, len(run.goal.rows)
        seconds, places = evaluator.meter.seconds, np.arange(size)
        delayed = [evaluator.worst(g, x, run.goal.rows, Units.plain(g.size)) for g in evaluator.g]
        for _ in range(self.epochs):
            # A tracker numbers the scenarios by their place in this epoch, so that each minibatch is
            # a contiguous range, as Algorithm B.1 requires.
            order = shuffler.permutation(size)
            with evaluator.meter.timing("quantile"):
                trackers = [tracker(z[order], eps) for z, eps in zip(delayed, run.goal.epsilons, strict=True)]
            for start in range(0, size, self.minibatch):
                run.budget.check()
                place, chosen = places[start : start + self.minibatch], order[start : start + self.minibatch]
                direction, fresh = minibatches.evaluate(x, chosen)  # (16) and (13)
                largest = -np.inf
                for c, quantile in enumerate(trackers):
                    began, delayed[c][chosen] = perf_counter(), fresh[c]
                    q = quantile._update(place, fresh[c])  # (14)
                    ties = quantile.ties() if q > 0 else ()
                    seconds["quantile"] += perf_counter() - began
                    if q > 0:
                        i = order[ties[chooser.integers(len(ties)) if len(ties) > 1 else 0]]  # (15)
                        direction = direction + penalty * q * minibatches.gradient_of_g(c, x, i)
                    largest = max(largest, q)
                x = run.region.project(x - self.step * direction)  # (17)
                yield x, largest, partial(minibatches.objective, x, chosen)
