"""Loops over runs. If the stop button ends one, the reader gets the runs that had finished."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import closing
from inspect import signature
from typing import Any, TypeVar

import pandas as pd
from joblib import Parallel, delayed

from chanceopt import Result
from chanceopt.solving.progress import ProgressBar
from support.shared.stopping import Interrupted

Task = TypeVar("Task", bound=Hashable)  # a tuple of arguments, or a single one


def in_turn(function: Callable[..., Any], tasks: Iterable[Task]) -> dict[Task, Any]:
    """`{task: function(*task)}`, one at a time, as runs must be if their time is reported."""
    return in_parallel(function, tasks, workers=1)


def in_parallel(
    function: Callable[..., Any],
    tasks: Iterable[Task],
    workers: int | None,
    threads: bool = False,
    title: str = "",
) -> dict[Task, Any]:
    """`{task: function(*task)}`, on this number of workers or, for None, on all cores.

    Tasks begin in the given order, so the longest should come first. Threads suit a function that spends its
    time in compiled code. For processes, build the problem inside it: a pickled kernel is compiled anew.
    With a `title`, a progress bar counts the tasks.
    """
    tasks = list(tasks)
    prefer = "threads" if threads else "processes"
    pool = Parallel(
        workers or -1, prefer=prefer, batch_size=1, max_nbytes=None, return_as="generator_unordered"
    )
    answers = {}
    try:
        with closing(ProgressBar(title, bool(title), "runs", len(tasks))) as bar:
            for task, answer in pool(delayed(answered)(function, task) for task in tasks):
                answers[task] = answer
                bar.advance()
    except KeyboardInterrupt:  # the run that it cut short is half done, and tells nothing of the others
        raise stopped(function, answers, len(tasks)) from None
    return {task: answers[task] for task in tasks}


def arguments(task: Hashable) -> tuple[Any, ...]:
    return task if isinstance(task, tuple) else (task,)


def answered(function: Callable[..., Any], task: Task) -> tuple[Task, Any]:
    return task, function(*arguments(task))


def stopped(function: Callable[..., Any], answers: Mapping[Task, Any], planned: int) -> Interrupted:
    """The table of the finished runs is headed by the names of the function's arguments."""
    if not answers:
        return Interrupted("No run had finished.", None, answers)
    remark = (
        f"{len(answers)} of {planned} runs had finished. They are kept in the variable interrupted, a dict."
    )
    results = {task: getattr(answer, "result", answer) for task, answer in answers.items()}
    return Interrupted(remark, outcomes(results, list(signature(function).parameters)), answers)


def outcomes(results: Mapping[Task, Any], names: Sequence[str]) -> pd.DataFrame:
    """A row for each run: its task under these `names`, and how it ended if it gave a `Result`."""
    rows = []
    for task, result in results.items():
        row = dict(zip(names, arguments(task), strict=False))
        if isinstance(result, Result):
            row["objective"] = result.objective
            row["failure rate"] = result.failure_rates.max()
            row["epochs used"] = result.epochs
            row["time (s)"] = result.timings["total"]
        rows.append(row)
    return pd.DataFrame(rows)


def updates(size: int, minibatch: Any, epochs: Any) -> Any:
    """The updates for each penalty: equation (28), with a short last minibatch. It takes columns too."""
    return epochs * -(-size // minibatch)
