"""What the paper's two methods share: the gradients in update (12) or (17), and the loop over penalties.

Both minimise (9), E f + lambda * phi(q) with phi(q) = max(q, 0)^2 / 2, summed over the chance constraints.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from chanceopt.arguments import check_positive
from chanceopt.evaluation import derivatives
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.problem.problem import named
from chanceopt.problem.terms import Expectation, FailureRate, Quantile
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import History
from chanceopt.solving.pilot import SAMPLE, noise_of
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

RECORDS = 200  # iterates kept in the history for each penalty, unless a callback wants them all
GLANCE = 1000  # scenarios on which an expectation is estimated, where the method itself needs none
# The paper has no stopping rule. Over its last tenth, a run that has settled stands or mills about: its
# steps are short beside x, and they lead nowhere, or not far.
TAIL, JUMPING, DRIFTING, NOT_FAR = 10, 0.1, 0.5, 1e-3
PROBES = (0.1, 0.3, 1.0) * 4  # distances, in scales, at which f is tried if x has never moved

Update = tuple[np.ndarray, float, Callable[[], float]]  # the new x, its quantile, a way to estimate f


def check_penalties(penalties: Any) -> tuple[float, ...]:
    values = penalties if np.ndim(penalties) else [penalties]
    if not len(values):
        raise ValueError("penalties: expected at least one, got none")
    return tuple(check_positive(value, "penalties") for value in values)


def refuse_extensions(run: Run, method: str) -> None:
    problem = run.problem
    if isinstance(problem.objective, Quantile | FailureRate):
        raise ValueError(
            f"{method} cannot take a {type(problem.objective).__name__} as the objective. Use Auto."
        )
    for name in ("weights", "integrality"):
        if getattr(problem, name) is not None:
            raise ValueError(
                f"{method} cannot take {name}, which the paper's algorithms do not have. Use Auto."
            )
    for name, constraint in named(problem, None) + named(problem, Expectation):
        raise ValueError(
            f"{method} cannot take {name}, a {type(constraint).__name__}: it keeps x feasible only by "
            "bounds and a projection. Give the set as a projection, or use Auto."
        )
    for name, joint in zip(run.names, run.evaluator.joint, strict=True):
        if not joint:
            raise ValueError(
                f"{method} cannot take {name}, with joint=False: it tracks one quantile for each Chance. "
                "Give each member a Chance of its own, or use Auto."
            )


def glance(run: Run, size: int = GLANCE) -> Rows:
    return run.goal.rows.sample(size, np.random.default_rng(0))


def differences_for(run: Run, function: PlainFunction | ScenarioFunction) -> Differences:
    """They stand in for a derivative that was not given, and then suit the function's noise at the start."""
    plain = run.region.differences(precision=function.precision)
    if function.differentiable:
        return plain
    return noise_of(run, function, run.region.start, glance(run, SAMPLE).read(), plain.scale).differences


def gradient_at(
    run: Run, g: ScenarioFunction, differences: Differences, x: np.ndarray, xi: np.ndarray
) -> np.ndarray:
    """The gradient of g, or of its largest member, in the single scenario xi."""
    member = int(g.borrowed_values(x, xi).argmax()) if g.size > 1 else 0
    run.evaluator.meter.count += (g.size > 1) + (0 if g.differentiable else differences.calls)
    return derivatives.gradient(xi, run.budget.check, g, x, differences, member)


def follow(
    run: Run,
    history: History,
    penalties: Sequence[float],
    updates: int,
    stage: Callable[..., Iterator[Update]],
) -> Outcome:
    """Algorithm 3.3: `stage(x, penalty)` makes so many `updates`, from where the last penalty ended."""
    x = start = run.region.start
    if isinstance(run.evaluator.f, ScenarioFunction):
        run.evaluator.values(run.evaluator.f, x, glance(run))  # which raises if f is NaN at the start
    history.bar.expect(updates * len(penalties))
    every = 1 if history.callback is not None else -(-updates // RECORDS)
    tail, ones = max(1, updates // TAIL), np.ones(len(x))
    for penalty in penalties:
        mark, path = x, 0.0
        for k, (moved, quantile, objective) in enumerate(stage(x, penalty), start=1):
            if not (quantile < np.inf and math.isfinite(moved.dot(ones))):
                advice = f"The iterates left the finite numbers at penalty {penalty:g}. Try a smaller step."
                return Outcome(x, Status.DIVERGED, advice)
            if k <= updates - tail:
                mark = moved
            elif penalty == penalties[-1]:
                path += length(moved - x)
            x = moved
            history.pass_through(x)
            if k % every == 0 or k == updates:
                history.record(x, objective(), quantile, (k - 1) % every + 1)
    drift, size = length(x - mark), max(length(x), length(x - start))
    if path / tail > JUMPING * size:
        return Outcome(x, Status.DIVERGED, "x was still jumping by a tenth of its size. Try a smaller step.")
    if drift > DRIFTING * path and drift > NOT_FAR * size:
        return Outcome(x, Status.OUT_OF_BUDGET, "x was still moving. Allow more updates, or use Auto.")
    if np.array_equal(x, start) and has_no_slope(run, x):
        advice = "The objective has no slope at the start, but is lower nearby. Try another x0, or use Auto."
        return Outcome(x, Status.STALLED, advice)
    advice = "A quadratic penalty settles slightly outside; try a larger last penalty, or use Auto."
    return Outcome(x, Status.CONVERGED, advice, claim="the iterates have settled")


def has_no_slope(run: Run, x: np.ndarray) -> bool:
    """Whether x is a saddle or on a plateau of f."""
    rows, moves = glance(run), differences_for(run, run.evaluator.f)
    probes = (
        run.region.project(x + distance * inward_direction(moves, x, seed))
        for seed, distance in enumerate(PROBES)
    )
    here = run.evaluator.objective(x, rows)
    flat = not run.evaluator.objective_gradient(x, rows, moves).any()
    return flat and any(run.evaluator.objective(probe, rows) < here for probe in probes)


def length(vector: np.ndarray) -> float:
    return float(np.abs(vector).max())
