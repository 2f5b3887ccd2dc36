"""What the paper's two methods share: the update (12) or (17), and the loop over penalties.

Both minimise (9), E f + lambda * phi(q) with phi(q) = max(q, 0)^2 / 2, summed over the chance constraints.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from chanceopt.arguments import check_positive
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.problem.problem import named
from chanceopt.results.result import Status
from chanceopt.solving.run import Outcome, Run

RECORDS = 200  # iterates kept in the history for each penalty, unless a callback wants them all

Update = tuple[np.ndarray, float, Callable[[], float]]  # the new x, its quantile, a way to estimate f


def check_penalties(penalties: Any) -> tuple[float, ...]:
    values = penalties if np.ndim(penalties) else [penalties]
    if not len(values):
        raise ValueError("penalties: expected at least one, got none")
    return tuple(check_positive(value, "penalties") for value in values)


def refuse_constraints(run: Run, method: str) -> None:
    for name, constraint in named(run.problem, chance=False):
        raise ValueError(
            f"{method} cannot take {name}, a {type(constraint).__name__}: it keeps x feasible only by "
            "bounds and a projection. Give the set as a projection, or use Auto."
        )


def gradient_at(run: Run, g: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The gradient of g, or of its largest member, in the single scenario xi."""
    member = g.values(x, xi).argmax() if g.size > 1 else 0
    run.count += (g.size > 1) + (len(x) + 1) * (g.grad is None)
    return g.gradients(x, xi, run.differences, run.workers.check)[0, member]


def follow(
    run: Run, x: np.ndarray, penalties: Sequence[float], updates: int, stage: Callable[..., Iterator[Update]]
) -> Outcome:
    """Algorithm 3.3: `stage(x, penalty)` makes so many `updates`, from where the last penalty ended."""
    start, rows = x, run.rows.sample(1000, np.random.default_rng(0))
    run.objective(x, rows)  # raises if f is NaN at the start
    run.bar.expect(updates * len(penalties))
    every = 1 if run.callback is not None else -(-updates // RECORDS)
    tail = max(1, updates // 10)
    for penalty in penalties:
        mark, path = x, 0.0
        for k, (moved, quantile, objective) in enumerate(stage(x, penalty), start=1):
            if not np.isfinite(quantile + moved.sum()) and not (quantile < 0 and np.isfinite(moved).all()):
                advice = f"The iterates left the finite numbers at penalty {penalty:g}. Try a smaller step."
                return Outcome(x, Status.DIVERGED, advice)
            if k <= updates - tail:
                mark = moved
            elif penalty == penalties[-1]:
                path += length(moved - x)
            x = run.best = moved
            if k % every == 0 or k == updates:
                run.report(x, objective(), quantile, (k - 1) % every + 1)
    # The paper has no stopping rule. Over its last tenth, a run that has settled stands or mills about.
    drift, size = length(x - mark), max(length(x), length(x - start))
    if path / tail > 0.1 * size:
        return Outcome(x, Status.DIVERGED, "x was still jumping by a tenth of its size. Try a smaller step.")
    if drift > 0.5 * path and drift > 1e-3 * size:
        return Outcome(x, Status.OUT_OF_BUDGET, "x was still moving. Allow more updates, or use Auto.")
    advice = "A quadratic penalty settles slightly outside; try a larger last penalty, or use Auto."
    return Outcome(x, Status.CONVERGED, advice)


def length(vector: np.ndarray) -> float:
    return float(np.abs(vector).max())
