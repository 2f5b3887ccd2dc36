"""The entry point."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from chanceopt.arguments import check_callable, check_confidence
from chanceopt.guarantees.blocks import check_block
from chanceopt.guarantees.confidence import check_meaning, check_size, with_confidence
from chanceopt.methods import Auto
from chanceopt.problem.problem import Problem, as_start, check_problem
from chanceopt.problem.risk import warn_if_few
from chanceopt.results.result import Result
from chanceopt.solving.effective_size import check_sample
from chanceopt.solving.features import check_features
from chanceopt.solving.generators import UsersMethod, without_addresses
from chanceopt.solving.harness import run_method
from chanceopt.solving.history import Callback, Step
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import ContinuableMethod, Method

__all__ = ["solve"]


@runtime_checkable
class SparingMethod(Protocol):
    """One that must count every call of g, and so does without the checks and the passes of the harness."""

    def _solve(
        self,
        problem: Problem,
        x0: np.ndarray,
        seed: int,
        progress: bool,
        callback: Callback | None,
        time_limit: float | None,
        executor: Executor | None,
    ) -> Result: ...


def solve(
    problem: Problem,
    x0: Any = None,
    method: Method | SparingMethod | Callable[..., Any] | None = None,
    seed: int = 0,
    progress: bool = True,
    callback: Callable[[Step], object] | None = None,
    *,
    confidence: float | None = None,
    block: int | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """Solve a chance-constrained problem.

    Parameters
    ----------
    problem : Problem
    x0 : array_like, dict or Result, optional
        The start. It may be infeasible, or outside the bounds. The default is zero, also for the blocks that
        a dict leaves out.
    method : Auto, Surrogate, SGD, BatchGradient or callable, optional
        The default is ``Auto()``. A method of your own is a generator function ``method(oracle, x)`` that
        yields its iterates; see docs/algorithms.md.
    seed : int, optional
        The same seed gives the same result, bit for bit, on one machine.
    progress : bool, optional
        Whether to show a progress bar.
    callback : callable, optional
        Called after each update with a step that has ``x``, ``epochs``, ``seconds``, ``objective`` and
        ``quantile``. It stops the run by returning True.
    confidence : float, optional
        Ask for a design whose true failure rates are within epsilon with this probability, and not only
        those on the given scenarios. Where failures cluster in consecutive rows, blocks of rows are the
        independent units. See ``result.certificate``.
    block : int, optional
        With `confidence`, the least number of consecutive rows in a block, within which they may depend on
        each other in any way. Longer blocks are taken if the clusters call for them.
    time_limit : float, optional
        Seconds after which to stop. Like Ctrl-C, it keeps the best design so far.
    executor : concurrent.futures.Executor, optional
        Evaluates the batches of scenarios. The result does not depend on it.

    Returns
    -------
    Result
        An exception that ends the run has the best design so far as its attribute ``result``.
    """
    check_problem(problem)
    check_callable(callback, "callback", "step", optional=True)
    block = check_block(block)
    if block > 1 and confidence is None:
        raise ValueError("block: only a guarantee uses it; give a confidence too, such as confidence=0.95")
    if isinstance(method, SparingMethod) and not isinstance(method, type):
        if confidence is not None:
            raise ValueError(
                f"confidence: {type(method).__name__} cannot take it, as its failure rates are a model's. "
                "Certify afterwards, which calls g for each scenario of the test."
            )
        return method._solve(problem, as_start(problem, x0), seed, progress, callback, time_limit, executor)
    chosen = as_method(method)
    name = without_addresses(repr(chosen))
    run = Run.of(problem, as_start(problem, x0), seed, executor, time_limit)
    kind = name.partition("(")[0]
    check_features(run, kind, chosen._supports)
    minimise = chosen._minimise
    if confidence is None:
        check_sample(run)
        for constraint, epsilon in zip(run.names, run.goal.epsilons, strict=True):
            warn_if_few(constraint, epsilon, run.goal.rows)
    elif isinstance(chosen, ContinuableMethod):
        check_meaning(run)
        confidence = check_confidence(confidence)
        check_size(run, confidence, block)
        minimise = partial(with_confidence, chosen, confidence, block)
    else:
        raise ValueError(f"confidence: {kind} cannot take it; use Auto, or certify afterwards")
    return run_method(
        run, minimise, name, keeps_best=chosen._keeps_best, progress=progress, callback=callback
    )


def as_method(method: Any) -> Method:
    if method is None:
        return Auto()
    if isinstance(method, type) or not (isinstance(method, Method) or callable(method)):
        raise TypeError(
            "method: expected Auto(), Surrogate(), SGD(...), BatchGradient(...) or a generator function of "
            f"(oracle, x), got {method!r}"
        )
    if isinstance(method, Method):
        return method
    check_callable(method, "method", "oracle, x")
    return UsersMethod(method)
