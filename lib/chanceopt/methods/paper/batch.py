"""Batch gradient descent: Algorithm 3.1 of Adam and Branda (2018), inside Algorithm 3.3."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from chanceopt.arguments import check_count
from chanceopt.methods.paper.penalty import Iterate, algorithm_3_3
from chanceopt.methods.paper.settings import StepSize, as_function, check_penalties, check_step
from chanceopt.methods.paper.timing import TrackerOf, timed_trackers
from chanceopt.solving.features import Feature
from chanceopt.solving.generators import Stages, follow
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.oracle import ORACLE_FEATURES, Oracle
from chanceopt.solving.verdict import Outcome

__all__ = ["BatchGradient"]


def algorithm_3_1(
    oracle: Oracle, x: np.ndarray, penalty: float, *, iterations: int, step: StepSize, tracker_of: TrackerOf
) -> Iterator[Iterate]:
    """Minimise (9) for one penalty. The numbers are those of the paper's steps and equations."""
    scenarios = range(oracle.size)
    for k in range(iterations):  # step 3
        gradient = oracle.grad_f(x, scenarios)  # the first term of (11)
        largest_quantile = -math.inf
        for c, epsilon in enumerate(oracle.epsilons):
            values = oracle.g(x, scenarios, c)  # step 4
            tracker = tracker_of(values, epsilon)  # step 5
            q = tracker.value
            if q > 0:  # or else phi'(q) = 0
                i = oracle.rng.choice(tracker.ties())  # (10)
                gradient = gradient + penalty * q * oracle.grad_g(x, i, c)  # the second term of (11)
            largest_quantile = max(largest_quantile, q)
        x = oracle.project(x - step(k, penalty) * gradient)  # (12)
        yield x, {"quantile": largest_quantile}


@dataclass(frozen=True)
class BatchGradient:
    """The paper's batch method: every update takes a pass over all scenarios.

    Parameters
    ----------
    iterations : int
        Updates for each penalty.
    step : float or callable
        The step size alpha, or ``step(k, penalty)``, where k counts the updates of one penalty from 0.
    penalties : sequence of float
        The values of lambda, in the order in which they are used.
    """

    iterations: int = 100
    step: float | StepSize = 1e-4
    penalties: Sequence[float] = (1e-3, 1e-2, 1e-1)
    _supports: ClassVar[Feature] = ORACLE_FEATURES
    _keeps_best: ClassVar[bool] = False  # the result is the last iterate, and not the best one seen

    def __post_init__(self) -> None:
        object.__setattr__(self, "iterations", check_count(self.iterations, "iterations"))
        object.__setattr__(self, "step", check_step(self.step))
        object.__setattr__(self, "penalties", check_penalties(self.penalties))

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        oracle = Oracle(run, "BatchGradient")
        solve_for = partial(
            algorithm_3_1,
            oracle,
            iterations=self.iterations,
            step=as_function(self.step),
            tracker_of=timed_trackers("select", run.evaluator.meter),
        )
        iterates = algorithm_3_3(solve_for, run.region.start, self.penalties, self.iterations)
        return follow(run, oracle, iterates, history, Stages(len(self.penalties), self.iterations))
