"""Runs on several cores where no time is reported, and counts the updates of a run."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import closing
from typing import Any, TypeVar

from joblib import Parallel, delayed

from chanceopt.solving.progress import ProgressBar

Task = TypeVar("Task", bound=tuple[Hashable, ...])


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
    pool = Parallel(workers or -1, prefer=prefer, batch_size=1, max_nbytes=None, return_as="generator")
    answers = []
    with closing(ProgressBar(title, bool(title), "runs", len(tasks))) as bar:
        for answer in pool(delayed(function)(*task) for task in tasks):
            answers.append(answer)
            bar.advance()
    return dict(zip(tasks, answers, strict=True))


def updates(size: int, minibatch: int, epochs: int) -> int:
    """The updates for each penalty: equation (28), with a short last minibatch."""
    return epochs * -(-size // minibatch)
