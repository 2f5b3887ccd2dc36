"""Stochastic gradient descent with delayed values: Algorithm 3.2 of Adam and Branda (2018).

docs/algorithms.md shows how to run a variant of your own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from chanceopt.arguments import check_count
from chanceopt.methods.paper.penalty import Iterate, algorithm_3_3
from chanceopt.methods.paper.settings import StepSize, as_function, check_penalties, check_step
from chanceopt.methods.paper.timing import TRACKERS, TrackerOf, timed_trackers
from chanceopt.solving.features import Feature
from chanceopt.solving.generators import Stages, follow
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.oracle import ORACLE_FEATURES, Oracle
from chanceopt.solving.verdict import Outcome

__all__ = ["SGD"]


def algorithm_3_2(
    oracle: Oracle,
    x: np.ndarray,
    penalty: float,
    *,
    minibatch_size: int,
    epochs: int,
    step: StepSize,
    tracker_of: TrackerOf,
    tie_breaker: np.random.Generator,
) -> Iterator[Iterate]:
    """Minimise (9) for one penalty. The numbers are those of the paper's steps and equations."""
    constraints = range(len(oracle.epsilons))
    places = np.arange(oracle.size)
    z = [oracle.g(x, range(oracle.size), c) for c in constraints]  # step 2: the delayed values
    k = 0
    for _ in range(epochs):  # step 4
        theta = oracle.rng.permutation(oracle.size)  # step 5
        # A tracker numbers the scenarios by their places in theta. Each minibatch is then a contiguous range
        # of places, as Algorithm B.1 requires.
        trackers = [tracker_of(z[c][theta], oracle.epsilons[c]) for c in constraints]
        for first in range(0, oracle.size, minibatch_size):  # step 6
            span = slice(first, first + minibatch_size)
            minibatch = theta[span]  # step 7
            gradient = oracle.grad_f(x, minibatch)  # the first term of (16)
            largest_quantile = -math.inf
            for c, tracker in enumerate(trackers):
                values = oracle.g(x, minibatch, c)  # step 8
                z[c][minibatch] = values  # (13)
                tracker.update(places[span], values)
                q = tracker.value  # (14)
                if q > 0:  # or else phi'(q) = 0
                    i = theta[one_of(tracker.ties(), tie_breaker)]  # (15)
                    gradient = gradient + penalty * q * oracle.grad_g(x, i, c)  # the second term of (16)
                largest_quantile = max(largest_quantile, q)
            x = oracle.project(x - step(k, penalty) * gradient)  # (17)
            k += 1
            yield x, {"quantile": largest_quantile}


def one_of(ties: np.ndarray, rng: np.random.Generator) -> int:
    """Where several scenarios realise the quantile, the paper takes one at random."""
    return ties[0] if len(ties) == 1 else ties[rng.integers(len(ties))]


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
    step : float or callable
        The step size alpha, or ``step(k, penalty)``, where k counts the updates of one penalty from 0.
    penalties : sequence of float
        The values of lambda, in the order in which they are used.
    quantile : {"heap", "merge", "select"}
        How the quantile is tracked. All three give the same iterates.
    """

    minibatch: int = 100
    epochs: int = 10
    step: float | StepSize = 1e-4
    penalties: Sequence[float] = (1e-3, 1e-2, 1e-1)
    quantile: str = "heap"
    _supports: ClassVar[Feature] = ORACLE_FEATURES
    _keeps_best: ClassVar[bool] = False  # the result is the last iterate, and not the best one seen

    def __post_init__(self) -> None:
        object.__setattr__(self, "minibatch", check_count(self.minibatch, "minibatch"))
        object.__setattr__(self, "epochs", check_count(self.epochs, "epochs"))
        object.__setattr__(self, "step", check_step(self.step))
        object.__setattr__(self, "penalties", check_penalties(self.penalties))
        if self.quantile not in TRACKERS:
            raise ValueError(f"quantile: expected one of {list(TRACKERS)}, got {self.quantile!r}")

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        oracle = Oracle(run, "SGD", g_follows_f=True)
        oracle._minibatches.loaded()  # so that a Sampler that is too large is refused before the first pass
        solve_for = partial(
            algorithm_3_2,
            oracle,
            minibatch_size=self.minibatch,
            epochs=self.epochs,
            step=as_function(self.step),
            tracker_of=timed_trackers(self.quantile, run.evaluator.meter),
            # Ties have a generator of their own, so that they leave the order of the minibatches alone.
            tie_breaker=np.random.default_rng([run.seed, 1]),
        )
        updates = self.epochs * math.ceil(oracle.size / self.minibatch)
        iterates = algorithm_3_3(solve_for, run.region.start, self.penalties, updates)
        return follow(run, oracle, iterates, history, Stages(len(self.penalties), updates))
