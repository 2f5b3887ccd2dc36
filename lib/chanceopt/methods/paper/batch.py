"""Batch gradient descent: Algorithm 3.1 of Adam and Branda (2018), inside Algorithm 3.3."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chanceopt.arguments import check_count, check_positive
from chanceopt.evaluation.units import Units
from chanceopt.methods.paper.penalty import (
    Update,
    check_penalties,
    differences_for,
    follow,
    glance,
    gradient_at,
    refuse_extensions,
)
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

__all__ = ["BatchGradient"]


@dataclass(frozen=True)
class BatchGradient:
    """The paper's batch method: every update takes a pass over all scenarios.

    Parameters
    ----------
    iterations : int
        Updates for each penalty.
    step : float
        The step size alpha.
    penalties : sequence of float
        The values of lambda, in the order in which they are used.
    """

    iterations: int = 100
    step: float = 1e-4
    penalties: Sequence[float] = (1e-3, 1e-2, 1e-1)

    def __post_init__(self) -> None:
        object.__setattr__(self, "iterations", check_count(self.iterations, "iterations"))
        object.__setattr__(self, "step", check_positive(self.step, "step"))
        object.__setattr__(self, "penalties", check_penalties(self.penalties))

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        refuse_extensions(run, "BatchGradient")
        stage = partial(self._stage, run, np.random.default_rng(run.seed))
        return follow(run, history, self.penalties, self.iterations, stage)

    def _stage(self, run: Run, rng: np.random.Generator, x: np.ndarray, penalty: float) -> Iterator[Update]:
        evaluator, rows = run.evaluator, run.goal.rows
        for_f, *for_g = (differences_for(run, function) for function in (evaluator.f, *evaluator.g))
        few = evaluator.hold(glance(run))  # for the history alone
        for _ in range(self.iterations):
            direction, largest = evaluator.objective_gradient(x, rows, for_f), -np.inf
            for g, differences, allowed in zip(evaluator.g, for_g, run.goal.allowed, strict=True):
                z = evaluator.worst(g, x, rows, Units.plain(g.size))
                with evaluator.meter.timing("quantile"):
                    rank = len(z) - int(allowed) - 1
                    q = np.partition(z, rank)[rank]
                    ties = np.flatnonzero(z == q)
                if q > 0:
                    with evaluator.meter.timing("g"):
                        xi = rows.subset(np.array([rng.choice(ties)])).read()
                        direction = direction + penalty * q * gradient_at(run, g, differences, x, xi)
                largest = max(largest, q)
            x = run.region.project(x - self.step * direction)
            yield x, largest, partial(evaluator.objective, x, few)
