"""Runs the paper's method: in stages, and on several cores where no time is reported."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from chanceopt import SGD, Problem, Result, solve

Task = TypeVar("Task", bound=tuple[Hashable, ...])


def descend(problem: Problem, x0: np.ndarray, stages: Sequence[SGD], seed: int) -> Result:
    """Algorithm 3.3: each stage goes on from the last. Returns the final result, with the costs of all."""
    x, results = x0, []
    for k, stage in enumerate(stages):
        results.append(solve(problem, x, stage, seed + k, progress=False))
        if results[-1].status == "interrupted":
            raise KeyboardInterrupt
        x = results[-1].x
    timings = {part: sum(result.timings[part] for result in results) for part in results[0].timings}
    return replace(results[-1], timings=timings, epochs=sum(result.epochs for result in results))


def in_parallel(
    function: Callable[..., Any], tasks: Iterable[Task], workers: int | None, threads: bool = False
) -> dict[Task, Any]:
    """`{task: function(*task)}`, on so many workers or, for None, on all cores.

    Tasks begin in the given order, so the longest should come first. Threads suit a function that spends its
    time in compiled code. For processes, build the problem inside it: a pickled kernel is compiled anew.
    """
    tasks = list(tasks)
    pool = Parallel(
        workers or -1, prefer="threads" if threads else "processes", batch_size=1, max_nbytes=None
    )
    return dict(zip(tasks, pool(delayed(function)(*task) for task in tasks), strict=True))


def updates(size: int, minibatch: int, epochs: int) -> int:
    """The updates for each penalty: equation (28), with a short last minibatch."""
    return epochs * -(-size // minibatch)
