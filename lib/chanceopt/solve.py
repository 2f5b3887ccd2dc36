"""The entry point."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from chanceopt.arguments import check_callable, check_confidence, check_positive
from chanceopt.evaluation.workers import Workers
from chanceopt.guarantees.confidence import check_size, with_confidence
from chanceopt.methods import Auto
from chanceopt.problem.problem import Problem, as_design, check_problem
from chanceopt.problem.risk import warn_if_few
from chanceopt.results.result import Result
from chanceopt.solving.run import Method, Run, Step
from chanceopt.solving.verdict import conclude

__all__ = ["solve"]


def solve(
    problem: Problem,
    x0: Any,
    method: Method | None = None,
    seed: int = 0,
    progress: bool = True,
    callback: Callable[[Step], object] | None = None,
    *,
    confidence: float | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """Solve a chance-constrained problem.

    Parameters
    ----------
    problem : Problem
    x0 : array_like
        The start. It may be infeasible, or outside the bounds.
    method : Auto, SGD or BatchGradient, optional
        The default is ``Auto()``.
    seed : int, optional
        The same seed gives the same result, bit for bit, on one machine.
    progress : bool, optional
        Whether to show a progress bar.
    callback : callable, optional
        Called after each update with a step that has ``x``, ``epochs``, ``seconds``, ``objective`` and
        ``quantile``. It stops the run by returning True.
    confidence : float, optional
        Ask for a design whose true failure rates are within epsilon with this probability, and not only
        those on the given scenarios, which must be independent. See ``result.certificate``.
    time_limit : float, optional
        Seconds after which to stop. Like Ctrl-C, it keeps the best design so far.
    executor : concurrent.futures.Executor, optional
        Evaluates the batches of scenarios. The result does not depend on it.

    Returns
    -------
    Result
    """
    check_problem(problem)
    check_callable(callback, "callback", "step", optional=True)
    method = Auto() if method is None else method
    if isinstance(method, type) or not isinstance(method, Method):
        raise TypeError(f"method: expected Auto(), SGD(...) or BatchGradient(...), got {method!r}")
    workers = Workers(executor)
    if time_limit is not None and time_limit != math.inf:
        workers.deadline = time.perf_counter() + check_positive(time_limit, "time_limit")
    run = Run(problem, as_design(problem, x0, "x0"), seed, workers, callback)
    minimise = partial(method._minimise, run, run.region.start)
    if confidence is not None:
        if not isinstance(method, Auto):
            raise ValueError(
                f"confidence: {type(method).__name__} cannot take it; use Auto, or certify afterwards"
            )
        check_size(run, confidence := check_confidence(confidence))
        minimise = partial(with_confidence, run, method.starts, confidence)
    else:
        for name, epsilon in zip(run.names, run.epsilons, strict=True):
            warn_if_few(name, epsilon, run.size)
    return conclude(run, minimise, repr(method), progress)
