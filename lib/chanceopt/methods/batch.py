"""Batch gradient descent: Algorithm 3.1 of Adam and Branda (2018), inside Algorithm 3.3."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chanceopt.arguments import allowed_failures, check_count, check_positive
from chanceopt.methods.penalty import Update, check_penalties, follow, gradient_at, refuse_constraints
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Outcome, Run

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

    def _minimise(self, run: Run, x: np.ndarray) -> Outcome:
        refuse_constraints(run, "BatchGradient")
        rng = np.random.default_rng(run.seed)
        return follow(run, x, self.penalties, self.iterations, partial(self._stage, run, rng))

    def _stage(self, run: Run, rng: np.random.Generator, x: np.ndarray, penalty: float) -> Iterator[Update]:
        rows = run.rows
        glance = run.workers.hold(rows.sample(1000, np.random.default_rng(0)))  # for the history alone
        for _ in range(self.iterations):
            direction, largest = run.objective_gradient(x, rows), -np.inf
            for g, epsilon in zip(run.g, run.epsilons, strict=True):
                z = run.worst(g, x, rows)
                with run.timing("quantile"):
                    rank = len(z) - allowed_failures(epsilon, len(z)) - 1
                    q = np.partition(z, rank)[rank]
                    ties = np.flatnonzero(z == q)
                if q > 0:
                    with run.timing("g"):
                        xi = one_row(rows, int(rng.choice(ties)))
                        direction = direction + penalty * q * gradient_at(run, g, x, xi)
                largest = max(largest, q)
            x = run.region.project(x - self.step * direction)
            yield x, largest, partial(run.objective, x, glance)


def one_row(rows: Rows, position: int) -> np.ndarray:
    return rows.subset(range(position, position + 1)).read()
